"""Questions for every row of a table: `nearest batch`, `nearest matrix` and `nearest_frame`."""
