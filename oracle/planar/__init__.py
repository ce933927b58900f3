"""Stage 3: a planar drawing of the roads, used only to find separators."""
