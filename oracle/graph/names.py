"""What roads are called, and what else directions need to know of them.

A *sign* is all that is said of one road. Edges that are alike share one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from oracle.kernels.arrays import I32, U8, offsets

# Bits of Names.sign_flags.
ROUNDABOUT = 1
LINK = 2  # A ramp or slip road.
FERRY_LINE = 4
KEEPS_LEFT = 8

TEXTS_PER_SIGN = 3


class Names(NamedTuple):
    edge_sign: I32  # per edge, an index into the signs
    sign_flags: U8  # per sign
    first_byte: I32  # 3 x sign count + 1 offsets into text: each name, ref and destination
    text: U8  # UTF-8


class Sign(NamedTuple):
    """Its texts are the map's own, and empty where the map has none."""

    name: str = ""
    ref: str = ""
    destination: str = ""  # Where a one-way road is signposted to, such as "A 5: Basel, Bern".
    flags: int = 0

    @property
    def is_roundabout(self) -> bool:
        return bool(self.flags & ROUNDABOUT)

    @property
    def is_link(self) -> bool:
        return bool(self.flags & LINK)

    @property
    def is_ferry(self) -> bool:
        return bool(self.flags & FERRY_LINE)

    @property
    def keeps_left(self) -> bool:
        return bool(self.flags & KEEPS_LEFT)


def pack_names(edge_sign: I32, signs: Sequence[Sign]) -> Names:
    texts = [
        text.encode(errors="replace")
        for sign in signs
        for text in (sign.name, sign.ref, sign.destination)
    ]
    return Names(
        edge_sign=edge_sign,
        sign_flags=np.array([sign.flags for sign in signs], np.uint8),
        first_byte=offsets(np.array([len(text) for text in texts], np.int64)),
        text=np.frombuffer(b"".join(texts), np.uint8),
    )


def no_names(edge_count: int) -> Names:
    return pack_names(np.zeros(edge_count, np.int32), [Sign()])


class SignReader:
    """Decodes only the signs that are asked for."""

    def __init__(self, names: Names) -> None:
        self._names = names

    def of_edge(self, edge: int) -> Sign:
        edge_sign, sign_flags, first_byte, text = self._names
        sign = int(edge_sign[edge])
        first = first_byte[TEXTS_PER_SIGN * sign : TEXTS_PER_SIGN * (sign + 1) + 1].tolist()
        name, ref, destination = (
            text[first[index] : first[index + 1]].tobytes().decode(errors="replace")
            for index in range(TEXTS_PER_SIGN)
        )
        return Sign(name, ref, destination, int(sign_flags[sign]))
