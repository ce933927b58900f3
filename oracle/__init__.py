"""Nearest facilities by road."""
