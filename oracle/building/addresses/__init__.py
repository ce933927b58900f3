"""Builds the geocoder's index from a map and from the user's own address points."""
