"""Simulated devices, buses and supplies: state machines that are given bytes and the time."""
