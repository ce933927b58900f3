"""The geocoder: from addresses, corners and place names to positions, and back."""

from oracle.query.addresses.geocoder import MAX_ADDRESS_CHARS, Geocoder, Resolved

__all__ = ["MAX_ADDRESS_CHARS", "Geocoder", "Resolved"]
