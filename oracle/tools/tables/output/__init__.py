"""Writes tables chunk by chunk, with text kept as text."""
