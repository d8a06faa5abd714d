"""The equipment around the devices: clock, lines and power."""
