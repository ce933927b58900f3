"""Questions about a whole area: its roads, their coverage, and catchment polygons."""
