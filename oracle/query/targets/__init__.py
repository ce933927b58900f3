"""What a question looks for: labels, a fleet or a point, narrowed by `exclude` and hours."""
