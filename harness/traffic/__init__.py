"""The record of what crossed a line."""
