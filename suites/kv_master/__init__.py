"""The KV Nano as Modbus master."""
