"""What only the KV Nano does as a Modbus slave."""
