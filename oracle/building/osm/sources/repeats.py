"""Tells cheaply whether a file may hold an object twice, as history and joined files do.

osmium's filters would show only the versions that pass them, and so miss a later one that lost
its tags. In an ordinary file the ids of each kind strictly ascend, which rules repeats out.
"""

import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from oracle.kernels.arrays import I64, U8

_XML_IDS = [
    re.compile(rb"<%b\s(?:[^<]*?\s)??id\s*=\s*[\"'](-?\d{1,18})" % kind)
    for kind in (b"node", b"way", b"relation")
]
_MAX_BLOCK_BYTES = 32 << 20  # The format's own limit.
_NODES, _DENSE_NODES = 1, 2  # Fields of a PBF's group.


class IdOrder:
    """Follows the ids of nodes, ways and relations through a file."""

    def __init__(self) -> None:
        self.ascends = True
        self._last: dict[int, int] = {}

    def follow(self, kind: int, ids: I64) -> None:
        if len(ids):
            before = self._last.get(kind, int(ids[0]) - 1)
            self.ascends &= bool(before < ids[0] and (ids[:-1] < ids[1:]).all())
            self._last[kind] = int(ids[-1])

    def follow_xml(self, text: bytes) -> None:
        for kind, pattern in enumerate(_XML_IDS):
            if self.ascends:
                self.follow(kind, np.fromiter(map(int, pattern.findall(text)), np.int64))


def pbf_ids_ascend(path: Path) -> bool:
    """Return False too for whatever is unusual, which osmium then reads or refuses."""
    order = IdOrder()
    try:
        for block in _data_blocks(path):
            for group in (value for number, value in _fields(block) if number == 2):
                order.follow(*_group_ids(group))
            if not order.ascends:
                return False
    except (IndexError, KeyError, ValueError, zlib.error):
        return False
    return True


def pbf_unpacked_bytes(path: Path) -> int:
    """Add up what the blocks say that they unpack to. osmium holds each to its word."""
    total = 0
    with suppress(IndexError, KeyError, ValueError):
        for _, blob in _blobs(path):
            total += _varint(blob[2], 0)[0] if 2 in blob else 0
    return total


def _blobs(path: Path) -> Iterator[tuple[bytes, dict[int, memoryview]]]:
    """Yield each block's type, and its fields: 1 its bytes, or else 2 its size and 3 its zlib."""
    with path.open("rb") as file:
        while prefix := file.read(4):
            header = dict(_fields(memoryview(file.read(min(int.from_bytes(prefix), 1 << 16)))))
            size = min(_varint(header[3], 0)[0], _MAX_BLOCK_BYTES)
            yield bytes(header[1]), dict(_fields(memoryview(file.read(size))))


def _data_blocks(path: Path) -> Iterator[memoryview]:
    for kind, blob in _blobs(path):
        if kind == b"OSMData" and 1 in blob:
            yield blob[1]
        elif kind == b"OSMData":
            size = min(_varint(blob[2], 0)[0], _MAX_BLOCK_BYTES)
            block = zlib.decompressobj().decompress(blob[3], size + 1)
            if len(block) != size:
                raise ValueError("a block is not of the size that it states")
            yield memoryview(block)


def _varint(data: memoryview, at: int) -> tuple[int, int]:
    """Return a number, and where it ends."""
    value = 0
    for shift in range(0, 70, 7):
        byte = data[at]
        at += 1
        value |= (byte & 127) << shift
        if byte < 128:
            return value, at
    raise ValueError("a number is too long")


def _fields(message: memoryview) -> Iterator[tuple[int, memoryview]]:
    """Yield the number and the bytes of each field of a protocol buffer."""
    at = 0
    while at < len(message):
        key, start = _varint(message, at)
        value, at = _varint(message, start)
        if key & 7 == 2:
            start, at = at, at + value
        elif key & 7:
            raise ValueError("a field has a type that PBF files do not use")
        yield key >> 3, message[start:at]


def _group_ids(group: memoryview) -> tuple[int, I64]:
    """A group holds objects of one kind."""
    kind = group[0] >> 3 if len(group) else _NODES
    if kind == _DENSE_NODES:
        packed = [dict(_fields(nodes))[1] for _, nodes in _fields(group)]
        return _NODES, np.cumsum(_signed(_varints_at(*_packed(b"".join(packed)))))
    data = np.frombuffer(group, np.uint8)
    starts = np.fromiter(_object_starts(group), np.int64)
    if (data[starts] != 1 << 3).any():
        raise ValueError("an object does not begin with its id")
    ids = _varints_at(data, starts + 1)
    return kind, _signed(ids) if kind == _NODES else ids


def _object_starts(group: memoryview) -> Iterator[int]:
    at, end = 0, len(group)
    while at < end:
        size, at = (group[at + 1], at + 2) if group[at + 1] < 128 else _varint(group, at + 1)
        yield at
        at += size


def _packed(text: bytes) -> tuple[U8, I64]:
    """Return the bytes of a run of numbers, and where each starts."""
    data = np.frombuffer(text, np.uint8)
    return data, np.append(0, np.flatnonzero(data < 128) + 1)[:-1]


def _varints_at(data: U8, starts: I64) -> I64:
    values = np.zeros(len(starts), np.int64)
    unfinished = np.arange(len(starts))
    for place in range(10):
        byte = data[starts[unfinished] + place]
        values[unfinished] |= (byte & 127).astype(np.int64) << 7 * place
        unfinished = unfinished[byte >= 128]
        if not len(unfinished):
            break
    return values


def _signed(zigzag: I64) -> I64:
    return (zigzag.view(np.uint64) >> 1).view(np.int64) ^ -(zigzag & 1)
