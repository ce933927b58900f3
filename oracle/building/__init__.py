"""Build time: from map sources to streets and facilities, their shape, its weights and the file."""
