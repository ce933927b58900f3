"""Finds the map's facilities, reads the user's lists, and attaches both to the streets."""
