"""The facilities' ids, names, positions, tags and labels."""

import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import groupby
from typing import Any, NamedTuple, Protocol

import numpy as np
import orjson
import xxhash
from numpy.typing import NDArray

from oracle._values import Facility, FacilityDetails
from oracle.kernels.arrays import I32, I64, U8, check, check_indexes, check_offsets, offsets, unpack

_BLOCK = 64  # Facilities whose details are compressed together.


class Records(NamedTuple):
    first_head: I32  # facility count + 1 entries
    heads: U8  # per facility, the JSON [id, name, lat, lon]
    first_block: I32
    blocks: U8  # per block, a zlib stream of the JSON [[labels, tags, delay_s], ...]
    id_hash: I64  # ascending
    hashed: I32  # per hash, its facility
    label_names: U8  # the JSON {label: its set of facilities}; labels with equal sets share one
    # Format 1 lacks the rest.
    alias_hash: I64  # ascending; an alias is the id of another map object for the same facility
    aliased: I32  # per alias, its facility
    ledger: U8  # read only to replace the user's facilities; see building/facilities/attach.py


class Described(Protocol):
    """What the catalogue keeps of a facility."""

    id: str
    name: str | None
    lat: float
    lon: float
    labels: tuple[str, ...]
    tags: dict[str, str]
    delay_s: float


def read_records(arrays: Mapping[str, NDArray[Any]]) -> Records:
    absent = {"alias_hash": np.int64, "aliased": np.int32, "ledger": np.uint8}
    defaults = {f"facilities.{name}": np.empty(0, kind) for name, kind in absent.items()}
    return unpack({**defaults, **arrays}, "facilities", Records)


def id_hash(facility_id: str) -> int:
    return xxhash.xxh3_64_intdigest(facility_id.encode(errors="replace")) >> 2


def _joined(parts: Iterable[bytes]) -> tuple[I32, U8]:
    # Not `b"".join`, which keeps every part: each result of orjson holds a buffer of 4 kB.
    joined, sizes = bytearray(), []
    for part in parts:
        joined += part
        sizes.append(len(part))
    return offsets(np.array(sizes, np.int64)), np.frombuffer(joined, np.uint8)


def _by_hash(ids: Iterable[str], facilities: Iterable[int]) -> tuple[I64, I32]:
    hashes = np.fromiter(map(id_hash, ids), np.int64)
    order = np.argsort(hashes, kind="stable")
    return hashes[order], np.fromiter(facilities, np.int32)[order]


def make_records(
    sites: Sequence[Described],
    label_sets: dict[str, int],
    aliases: dict[str, int],
    ledger: bytes,
) -> Records:
    heads = (
        orjson.dumps([site.id, site.name, round(float(site.lat), 7), round(float(site.lon), 7)])
        for site in sites
    )
    details = (
        [[site.labels, site.tags, float(site.delay_s)] for site in sites[start : start + _BLOCK]]
        for start in range(0, len(sites), _BLOCK)
    )
    blocks = (zlib.compress(orjson.dumps(block)) for block in details)
    return Records(
        *_joined(heads),
        *_joined(blocks),
        *_by_hash((site.id for site in sites), range(len(sites))),
        np.frombuffer(orjson.dumps(label_sets), np.uint8),
        *_by_hash(aliases, aliases.values()),
        np.frombuffer(ledger, np.uint8),
    )


class Catalogue:
    """Reads records on demand, so that opening a file takes no time per facility."""

    def __init__(self, records: Records) -> None:
        self.count = len(records.hashed)
        check_offsets(records.first_head, self.count, len(records.heads))
        check_offsets(records.first_block, -(-self.count // _BLOCK), len(records.blocks))
        check_indexes(records.hashed, self.count)
        check(len(records.id_hash) == self.count)
        check_indexes(records.aliased, self.count)
        check(len(records.alias_hash) == len(records.aliased))
        self.ledger = records.ledger
        self.label_sets: dict[str, int] = orjson.loads(records.label_names.data)
        self._records = records

        @lru_cache(maxsize=20_000)
        def facility(index: int) -> Facility:
            start, stop = records.first_head[index : index + 2]
            return Facility(*orjson.loads(records.heads[start:stop].data))

        @lru_cache(maxsize=4_096)
        def tags(index: int) -> dict[str, str]:
            found: dict[str, str] = orjson.loads(block(index // _BLOCK))[index % _BLOCK][1]
            return found

        def block(number: int) -> bytes:
            start, stop = records.first_block[number : number + 2]
            return zlib.decompress(records.blocks[start:stop].data)

        # These refer to the records alone, so no cycle keeps a replaced file mapped.
        self.facility, self.tags, self._block = facility, tags, block

    def find(self, facility_id: str) -> int | None:
        """Return the facility that has an id, as its own or as an alias."""
        records, wanted = self._records, id_hash(facility_id)
        start, stop = records.id_hash.searchsorted([wanted, wanted + 1])
        matches: list[int] = records.hashed[start:stop].tolist()
        for index in matches:
            if self.facility(index).id == facility_id:
                return index
        # An alias is known by its 62-bit hash alone.
        start, stop = records.alias_hash.searchsorted([wanted, wanted + 1])
        return int(records.aliased[start]) if start < stop else None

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
