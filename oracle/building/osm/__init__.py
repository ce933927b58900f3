"""OpenStreetMap data: `sources` reads it into an Extract, and `roads` makes streets of that."""
