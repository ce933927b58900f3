"""Learns a speed model from a log of past trips."""
