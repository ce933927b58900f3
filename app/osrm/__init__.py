"""OSRM's HTTP API, as a dialect of our own questions."""
