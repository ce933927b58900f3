"""Reads map files, Overpass replies, downloads and OSMnx graphs into one Extract."""
