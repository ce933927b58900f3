"""The map page at `/`."""
