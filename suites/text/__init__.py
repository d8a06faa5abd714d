"""The KV Nano's text mode."""
