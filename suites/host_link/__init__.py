"""Keyence KV host link, over serial lines and Ethernet."""
