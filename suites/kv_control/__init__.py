"""What a ladder can change in a KV Nano's Modbus ports."""
