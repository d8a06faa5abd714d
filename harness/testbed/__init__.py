"""The testbed file: its format, how it is read, and the rules of wiring."""
