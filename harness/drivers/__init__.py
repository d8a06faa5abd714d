"""One class per way of talking to a device."""
