"""Writes tables chunk by chunk. `writer` is the entry point, and `columns` has the types."""
