"""The oracle file."""
