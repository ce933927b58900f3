"""A planar drawing of the roads, used only to find separators."""
