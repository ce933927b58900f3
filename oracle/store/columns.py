"""One tag, the name or the position of many facilities at once, without parsing their records."""

import re
import zlib
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import orjson

from oracle import _stopping
from oracle._caching import cached_property
from oracle.kernels.arrays import F64, I32, I64
from oracle.store.catalogue import _BLOCK as BLOCK
from oracle.store.catalogue import Records

Column = tuple[I64, list[str]]  # Per facility an index into the distinct values, or -1 for none.

_BEFORE_TAGS = b"],{"  # It follows each facility's labels. A tag's text may hold it too.
_HEADS_AT_ONCE = 4_096


def _coded(places: list[int], values: list[Any], members: I32) -> tuple[I64, list[Any]]:
    """Turn the values that some facilities have, in ascending order, into a column for others."""
    code_of = {value: code for code, value in enumerate(dict.fromkeys(values))}
    codes, found = np.array([*map(code_of.get, values), -1]), np.array([*places, -1])
    at = found[:-1].searchsorted(members)
    return np.where(found[at] == members, codes[at], -1), list(code_of)


class Columns:
    def __init__(self, records: Records) -> None:
        self._records = records

    def _heads(self, facilities: I32) -> Iterator[list[Any]]:
        """Yield each facility's [id, name, lat, lon]."""
        first, heads = self._records.first_head, self._records.heads.data
        for start in range(0, len(facilities), _HEADS_AT_ONCE):
            _stopping.check()
            some = facilities[start : start + _HEADS_AT_ONCE]
            spans = map(slice, first[some].tolist(), first[some + 1].tolist())
            yield from orjson.loads(b"[%b]" % b",".join(map(heads.__getitem__, spans)))

    @cached_property
    def positions(self) -> F64:
        """Every facility's latitude and longitude."""
        everyone = np.arange(len(self._records.hashed), dtype=np.int32)
        return np.fromiter((head[2:] for head in self._heads(everyone)), (np.float64, 2))

    def tags(self, members: I32, keys: Collection[str]) -> dict[str, Column]:
        """Return a column for each key, which is in lower case. `members` are ascending."""
        found: dict[str, tuple[list[int], list[bytes]]] = {key: ([], []) for key in keys}
        # In JSON a quote inside a text is escaped, so these match nothing but a key and its value.
        tagged = [
            (re.compile(re.escape(orjson.dumps(key)) + rb':("(?:[^"\\]|\\.)*+")'), *found[key])
            for key in found.keys() - {"name"}
        ]
        first, blocks = self._records.first_block, self._records.blocks.data
        for number in np.unique(members // BLOCK).tolist() if tagged else ():
            _stopping.check()
            text = zlib.decompress(blocks[first[number] : first[number + 1]])
            count = min(BLOCK, len(self._records.hashed) - number * BLOCK)
            if len(parts := text.split(_BEFORE_TAGS)[1:]) != count:
                parts = [orjson.dumps(tags) for _, tags, _ in orjson.loads(text)]
            for pattern, places, values in tagged:
                for place, match in enumerate(map(pattern.search, parts), number * BLOCK):
                    if match:
                        places.append(place)
                        values.append(match[1])
        columns = {}
        for key in found.keys() - {"name"}:
            codes, quoted = _coded(*found[key], members)
            columns[key] = codes, orjson.loads(b"[%b]" % b",".join(quoted))
        if "name" in found:
            names = [head[1] for head in self._heads(members)]
            is_named = np.array(list(map(bool, names)), np.bool_)
            columns["name"] = _coded(members[is_named].tolist(), [*filter(None, names)], members)
        return columns
