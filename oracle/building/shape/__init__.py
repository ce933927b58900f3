"""From streets to the shape: the directed graph and its pieces, which no speed changes."""
