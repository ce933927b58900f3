"""Weighs a shape with the map's own speeds, a model, the map's timed rules and feeds."""
