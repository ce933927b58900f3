"""Users' tables, in and out, as people really save them."""
