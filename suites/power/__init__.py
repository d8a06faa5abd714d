"""Power as a test, for every kind of device."""
