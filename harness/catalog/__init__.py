"""What the manuals say, as typed tables with their sources."""
