"""Each leg's time, from the map's own speeds, a model, the map's timed rules and feeds."""
