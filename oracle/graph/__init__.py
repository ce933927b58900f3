"""The streets, the directed graph that a vehicle may drive, and places on it."""
