"""Stage 1: from a map source to roads, turn rules and facility sites."""
