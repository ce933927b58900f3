"""Work on whole tables of points: matrices, and where to put new sites."""
