"""The facilities' ids, names, positions, tags and labels."""

import zlib
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import orjson
import xxhash

from oracle._values import Facility, FacilityDetails
from oracle.kernels.arrays import I32, I64, U8, offsets
from oracle.kernels.bundles import check, check_indexes, check_offsets

_BLOCK = 64  # Facilities whose details are compressed together.


class Records(NamedTuple):
    first_head: I32  # facility count + 1 entries
    heads: U8  # per facility, the JSON [id, name, lat, lon]
    first_block: I32
    blocks: U8  # per block, a zlib stream of the JSON [[labels, tags, delay_s], ...]
    id_hash: I64  # ascending
    hashed: I32  # per hash, its facility
    label_names: U8  # the JSON {label: its set of facilities}; labels with equal sets share one


def _hash(facility_id: str) -> int:
    return xxhash.xxh3_64_intdigest(facility_id.encode(errors="replace")) >> 2


def _joined(parts: list[bytes]) -> tuple[I32, U8]:
    first = offsets(np.array([len(part) for part in parts], np.int64))
    return first, np.frombuffer(b"".join(parts), np.uint8)


def make_records(sites: Sequence[FacilityDetails], label_sets: dict[str, int]) -> Records:
    heads = [
        orjson.dumps([site.id, site.name, round(float(site.lat), 7), round(float(site.lon), 7)])
        for site in sites
    ]
    details = [[site.labels, site.tags, float(site.delay_s)] for site in sites]
    blocks = [
        zlib.compress(orjson.dumps(details[start : start + _BLOCK]))
        for start in range(0, len(sites), _BLOCK)
    ]
    hashes = np.array([_hash(site.id) for site in sites], np.int64)
    order = np.argsort(hashes, kind="stable").astype(np.int32)
    names = np.frombuffer(orjson.dumps(label_sets), np.uint8)
    return Records(*_joined(heads), *_joined(blocks), hashes[order], order, names)


class Catalogue:
    """Reads records on demand, so that opening a file takes no time per facility."""

    def __init__(self, records: Records) -> None:
        self.count = len(records.hashed)
        check_offsets(records.first_head, self.count, len(records.heads))
        check_offsets(records.first_block, -(-self.count // _BLOCK), len(records.blocks))
        check_indexes(records.hashed, self.count)
        check(len(records.id_hash) == self.count)
        self.label_sets: dict[str, int] = orjson.loads(records.label_names.data)
        self._records = records

        @lru_cache(maxsize=20_000)
        def facility(index: int) -> Facility:
            start, stop = records.first_head[index : index + 2]
            return Facility(*orjson.loads(records.heads[start:stop].data))

        self.facility = facility

    def _block(self, number: int) -> bytes:
        start, stop = self._records.first_block[number : number + 2]
        return zlib.decompress(self._records.blocks[start:stop].data)

    def find(self, facility_id: str) -> int | None:
        wanted = _hash(facility_id)
        start, stop = self._records.id_hash.searchsorted([wanted, wanted + 1])
        matches: list[int] = self._records.hashed[start:stop].tolist()
        return next((index for index in matches if self.facility(index).id == facility_id), None)

    def details(self, indexes: Sequence[int]) -> list[FacilityDetails]:
        blocks: dict[int, Any] = {}
        found = []
        for index in indexes:
            number, place = divmod(index, _BLOCK)
            if number not in blocks:
                blocks[number] = orjson.loads(self._block(number))
            head = self.facility(index)
            found.append(
                FacilityDetails(head.id, head.name, head.lat, head.lon, *blocks[number][place])
            )
        return found

    def tag_values(self, indexes: Sequence[int], keys: Sequence[str]) -> Iterator[str | None]:
        """Yield each facility's value for the first of the keys that it has."""
        quoted = [orjson.dumps(key) for key in keys]
        for number, run in groupby(indexes, lambda index: index // _BLOCK):
            text = self._block(number)
            block = orjson.loads(text) if any(key in text for key in quoted) else None
            for index in run:
                tags = block[index % _BLOCK][1] if block else {}
                yield next((tags[key] for key in keys if key in tags), None)
