"""The geocoder's index, as an oracle file holds it.

A *key* is a spelling (see `oracle._address_words`), and leads to names. A *name* is all the
spellings with one core and the same generic words, and leads to features and corners. A *feature*
is a locality, a street or a place under one of its names. A *district* is a combination of town,
suburb and postcode, each of which is a *locality*.

Keys are found by their hashes. To find a key despite one slip, it is also hashed with each of its
thirds left out: a slip falls within one of the thirds, and so leaves that hash as it was.
"""

from functools import cache
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from oracle.kernels.arrays import I32, U8, pack
from oracle.store.container import with_small_squeezed

PREFIX = "addresses"
NONE = -1
FULL, CORE, TAIL = 1, 2, 4  # Bits of Keys.role. A tail is a core without its first words.
LOCALITY, STREET, PLACE = range(3)  # Features.kind
OWN, MAPPED, INTERPOLATED = range(3)  # Houses.source, the most trusted first
REGION, CITY, TOWN, SUBURB, POSTCODE = range(5)  # Localities.rank
LEAST_SLIP_CHARS = 4
ROW_E7 = 40_000  # Houses and corners are sorted by rows of this height, and then by longitude.


class Texts(NamedTuple):
    first_byte: I32  # text count + 1 offsets
    utf8: U8


class Keys(NamedTuple):
    texts: Texts  # ascending
    first_entry: I32  # key count + 1 offsets into the entries
    name: I32  # per entry
    role: U8  # per entry
    hash: I32  # ascending: the keys' hashes, whole and with thirds left out
    hashed_key: I32  # per hash


class NameLists(NamedTuple):
    generic: I32  # per name, a text: its generic words
    first_feature: I32  # name count + 1 offsets into the features, which are in order of kind
    first_corner: I32  # name count + 1 offsets into corner
    corner: I32  # ascending for each name


class Features(NamedTuple):
    kind: U8
    text: I32
    lat_e7: I32
    lon_e7: I32
    radius_m: I32
    locality: I32  # The locality that it is, or NONE.
    first_district: I32  # feature count + 1 offsets into district
    district: I32  # Those that a street or place lies in; first the one at its position.
    first_edge: I32  # feature count + 1 offsets into edge
    edge: I32
    first_house: I32  # feature count + 1 offsets into house and order
    house: I32
    order: I32  # ascending for each street; see `number_order`


class Houses(NamedTuple):
    lat_e7: I32
    lon_e7: I32
    number: I32  # a text
    street: I32  # the feature that its own address names
    district: I32
    source: U8
    edge: I32  # The nearest of its street, or NONE if the profile cannot use that street.
    along_cm: I32  # from the edge's tail


class Corners(NamedTuple):
    lat_e7: I32
    lon_e7: I32
    district: I32
    street: I32  # The features of two streets that meet there.
    cross_street: I32


class Localities(NamedTuple):
    text: I32
    rank: U8
    lat_e7: I32
    lon_e7: I32
    radius_m: I32  # NONE for a region whose outline the map cuts off


class Districts(NamedTuple):
    """Each is a locality, or NONE."""

    town: I32
    suburb: I32
    postcode: I32


class AddressIndex(NamedTuple):
    texts: Texts
    keys: Keys
    names: NameLists
    features: Features
    houses: Houses
    corners: Corners
    localities: Localities
    districts: Districts


def address_arrays(index: AddressIndex) -> dict[str, NDArray[Any]]:
    return with_small_squeezed(pack(PREFIX, index))


def hash_shift(hash_count: int) -> int:
    """Return how many low bits a table drops from its hashes. Short ones compress well."""
    return max(1, 32 - 7 - hash_count.bit_length())


def whole_hash(key: str) -> int:
    return crc32(key.encode())


@cache
def _thirds(length: int) -> list[tuple[int, int]]:
    """Return how many characters are kept before and after each third.

    The thirds overlap by one, so that two swapped letters lie within one of them.
    """
    cuts = [(length - 1) * third // 3 for third in range(4)]
    return [(cuts[third], length - 1 - cuts[third + 1]) for third in range(3)]


def slip_hashes(text: str, length: int) -> list[int]:
    """Return hashes of which a key of `length` characters shares one, if one slip gives `text`."""
    end = len(text)
    return [
        crc32(f"{text[:before]} {text[end - after :]}".encode(), length)
        for before, after in _thirds(length)
    ]


def row_order(lat_e7: I32, lon_e7: I32) -> NDArray[np.intp]:
    return np.lexsort((lon_e7, lat_e7 // ROW_E7))
