"""The rules of the road: from an Extract and a profile to streets and turn rules."""
