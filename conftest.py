"""This bench's own fixtures and hooks go here. The harness's plugin loads by its entry point, not from this file."""
