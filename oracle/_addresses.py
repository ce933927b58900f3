"""What the geocoder finds, and its two errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from oracle._errors import QueryError

AddressKind = Literal["house", "interpolated", "block", "corner", "place", "street", "locality"]


@dataclass(frozen=True)
class Address:
    """A match for some text. The place most likely lies within `radius_m` of `lat` and `lon`."""

    text: str
    kind: AddressKind
    lat: float
    lon: float
    radius_m: float


class UnknownAddressError(QueryError):
    """The map has no such address. `suggestions` holds addresses that are spelled alike."""

    code = "unknown_address"

    def __init__(self, message: str, suggestions: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.suggestions = tuple(suggestions)


class AmbiguousAddressError(QueryError):
    """The address fits several places, the likeliest of which are in `candidates`."""

    code = "ambiguous_address"

    def __init__(self, message: str, candidates: Sequence[Address] = ()) -> None:
        super().__init__(message)
        self.candidates = tuple(candidates)
