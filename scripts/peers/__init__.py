"""Other routing programs, set up for comparisons."""
