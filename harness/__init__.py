"""Hardware-in-the-loop conformance tests for serial industrial devices."""

__version__ = "0.1.0"
