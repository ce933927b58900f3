"""Build time: from a map source to streets, turn rules and facility sites."""
