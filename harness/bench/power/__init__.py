"""Switching the devices on and off."""
