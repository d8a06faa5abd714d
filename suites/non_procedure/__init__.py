"""The KV Nano's non-procedure mode."""
