"""Planar separators. `drawing` makes the roads a plane graph, `cycles` finds its fundamental
cycles, and `decompose` cuts it along them, recursively, into the tree of `pieces`."""
