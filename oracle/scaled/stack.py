"""Lay the sets of layered graphs end to end, so that one set of arrays holds them all."""

from typing import get_type_hints

import numpy as np

from oracle.kernels.arrays import I32
from oracle.kernels.bundles import pack
from oracle.scaled.layered_graphs import LayeredGraphs
from oracle.scaled.model import SIDE_NAMES, Forest, Side

_MOST_ENTRIES = 2**31 - 1


def _index_targets() -> tuple[dict[str, str], dict[str, str]]:
    """Say which array each array of indexes points into, and then each array of offsets."""
    indexes = {
        "forest.home": "forest.start",
        "forest.start": "forest.vertex",
        "forest.stop": "forest.vertex",
        "forest.ancestor": "forest.start",
        "forest.exit": "forest.first_place",
    }
    offsets = {
        "forest.first_ancestor": "forest.ancestor",
        "forest.first_exit": "forest.exit",
        "forest.first_place": "forest.vertex",
    }
    for name, other in (SIDE_NAMES, SIDE_NAMES[::-1]):
        indexes[f"connections.{name}.place"] = "forest.vertex"
        indexes[f"connections.{name}.far"] = f"twigs.{name}.place"
        indexes[f"connections.{name}.near"] = f"twigs.{other}.place"
        indexes[f"twigs.{name}.place"] = "forest.vertex"
        indexes[f"twigs.{name}.parent"] = f"twigs.{name}.place"
        offsets[f"holdings.{name}.first_label"] = f"holdings.{name}.label"
        offsets[f"holdings.{name}.first_list"] = f"connections.{name}.first"
        offsets[f"connections.{name}.first"] = f"connections.{name}.place"
    return indexes, offsets


_INDEXES, _OFFSETS = _index_targets()


class Stack:
    """Grows in place, as joining the sets at the end would need twice the memory."""

    def __init__(self) -> None:
        names = [f"forest.{field}" for field in Forest._fields] + [
            f"{kind}.{name}.{field}"
            for name in SIDE_NAMES
            for kind, bundle in get_type_hints(Side).items()
            for field in bundle._fields
        ]
        self._data = {name: bytearray(4 if name in _OFFSETS else 0) for name in names}

    @property
    def size_bytes(self) -> int:
        return sum(map(len, self._data.values()))

    def add(self, layered: LayeredGraphs, sides: list[Side]) -> I32:
        """Append a set of layered graphs, and return the places that its vertices have now."""
        arrays = pack("forest", layered.forest)
        for name, side in zip(SIDE_NAMES, sides, strict=True):
            for kind, bundle in side._asdict().items():
                arrays |= pack(f"{kind}.{name}", bundle)
        counts = {name: len(data) // 4 - (name in _OFFSETS) for name, data in self._data.items()}
        if any(counts[name] + len(array) > _MOST_ENTRIES for name, array in arrays.items()):
            raise OverflowError("an array has more than 2^31 entries")
        for name, array in arrays.items():
            if name in _OFFSETS:
                array = array[1:] + counts[_OFFSETS[name]]
            elif name in _INDEXES:
                array = _shifted(array, counts[_INDEXES[name]])
            self._data[name] += np.ascontiguousarray(array, np.int32).data
        return _shifted(layered.place, counts["forest.vertex"])

    def arrays(self) -> dict[str, I32]:
        return {name: np.frombuffer(data, np.int32) for name, data in self._data.items()}


def _shifted(indexes: I32, shift: int) -> I32:
    """Add to the indexes. Negative values mean something else, and stay."""
    return np.where(indexes < 0, indexes, indexes + shift)
