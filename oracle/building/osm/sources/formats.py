"""Inspects a map file before it is read: its format, its unpacked size, and repeated objects.

File names mislead, so the content decides the format.
"""

import bz2
import gzip
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BufferedIOBase, BufferedReader, RawIOBase
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import osmium
from osmium.osm import NOTHING

from oracle._errors import BuildError
from oracle.kernels.arrays import I64, U8

# A guard against decompression bombs: real maps unpack to 5 to 20 times their size. The first
# FREE_BYTES are exempt, since a small or a regular map may compress far better.
MAX_UNPACKED_RATIO = 100
FREE_BYTES = 16 << 20
FREE_PBF_BYTES = 128 << 20
MAX_WHOLE_BYTES = 1 << 30  # JSON and GraphML are parsed whole, in about ten times their size.

_COMPRESSIONS = {b"\x1f\x8b": ".gz", b"BZh": ".bz2"}
_ROOT_ELEMENT = re.compile(rb"<(osm|graphml)[\s>/]")
_UNPACK = "unpack it first"
_CONVERT = "convert it with `osmium cat`"
_ONLY_FACILITIES = "which can only be a list of facilities"
# What to tell the user of a file that is no map, by a pattern for its first bytes.
_OTHER_FORMATS = {
    rb"PK[\3\5]": f"a zip archive or a workbook; if it holds a map, {_UNPACK}",
    rb"\xfd7zXZ": f"compressed with xz; {_UNPACK}",
    rb"\x28\xb5\x2f\xfd": f"compressed with Zstandard; {_UNPACK}",
    rb"\x1f\x8b|BZh": f"compressed twice; {_UNPACK}",
    rb"7z\xbc\xaf": f"a 7z archive; {_UNPACK}",
    rb"Rar!": f"a RAR archive; {_UNPACK}",
    rb".{257}ustar": f"a tar archive; {_UNPACK}",
    rb"\xff\xe0\x04o5[mc]": f"an o5m file; {_CONVERT}",
    rb"[nwr]-?\d+ [vdcTxNM]": f"an OPL file; {_CONVERT}",
    rb".{0,1000}<osmChange": "a file of changes; apply it to a map with `osmium apply-changes`",
    rb"\0\0\x27\x0a": f"a Shapefile, {_ONLY_FACILITIES}",
    rb"SQLite format 3": "a GeoPackage, MBTiles or other SQLite file, which holds no OSM roads",
    rb"PAR1": f"a Parquet file, {_ONLY_FACILITIES}",
    rb".{0,1000}<kml": f"a KML file, {_ONLY_FACILITIES}",
    rb".{0,1000}<gpx": "a GPX file",
    rb"PMTiles": "a PMTiles file, whose tiles are only for drawing",
    rb"NEAREST\0": "an oracle file; `nearest update` changes one",
    rb"%PDF": "a PDF",
    rb"\x89PNG|\xff\xd8\xff|II\*\0|MM\0\*": "an image",
    rb"(?i).{0,1000}<(?:!doctype )?html": "a web page, probably from a download that failed",
    rb"(?i)[^\n<]{0,1000}\blat(?:itude)?\b": f"a table, {_ONLY_FACILITIES}",
}

_DELETION = re.compile(rb"""action\s*=\s*["']delete""")
_INVISIBLE = re.compile(rb"""visible\s*=\s*["']false""")
_MAX_XML_TEXT_BYTES = 16 << 20
_PLACED_REF = re.compile(rb"<nd\s[^<]*?lat\s*=")
_OBJECT = re.compile(rb"""<(n|w|r)(?:ode|ay|elation)\b[^<]*?\sid\s*=\s*["'](-?\d+)""")
_OVERPASS_FAILURE = re.compile(rb"<remark>\s*(runtime error[^<]*)")
_XML_IDS = [
    re.compile(rb"<%b\s(?:[^<]*?\s)??id\s*=\s*[\"'](-?\d{1,18})" % kind)
    for kind in (b"node", b"way", b"relation")
]
_MAX_BLOCK_BYTES = 32 << 20  # The PBF format's own limit.
_NODES, _DENSE_NODES = 1, 2  # Field numbers in a PBF's PrimitiveGroup.


def _compression(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(3)
    return next((name for magic, name in _COMPRESSIONS.items() if start.startswith(magic)), "")


def _check_unpacked_size(path: Path, packed: int, unpacked: int, *, is_pbf: bool = False) -> None:
    if unpacked > (FREE_PBF_BYTES if is_pbf else FREE_BYTES) + MAX_UNPACKED_RATIO * packed:
        remedy = "write it with pbf_compression=none" if is_pbf else _UNPACK
        raise BuildError(
            f"{path} unpacks to over {MAX_UNPACKED_RATIO} times its size, which no real map "
            f"does; if you trust it, {remedy}"
        )


class _Unpacker(RawIOBase):
    """A decompressing stream that raises BuildError once it exceeds MAX_UNPACKED_RATIO."""

    def __init__(self, path: Path, packed: BinaryIO, unpacked: BufferedIOBase) -> None:
        self._path, self._packed, self._unpacked = path, packed, unpacked

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self._unpacked.readinto(buffer)
        _check_unpacked_size(self._path, self._packed.tell(), self._unpacked.tell())
        return count


@contextmanager
def open_unpacked(path: Path) -> Iterator[BufferedIOBase]:
    """Open a file for reading, through gzip or bzip2 if it needs that."""
    compression = _compression(path)
    with path.open("rb") as file:
        if not compression:
            yield file
            return
        with gzip.GzipFile(fileobj=file) if compression == ".gz" else bz2.BZ2File(file) as unpacked:
            yield BufferedReader(_Unpacker(path, file, unpacked))


def read_whole(path: Path) -> bytes:
    """Return all that a file unpacks to. It is measured first, so a refusal takes no memory."""
    size = 0
    with open_unpacked(path) as file:
        while size <= MAX_WHOLE_BYTES and (block := file.read(1 << 22)):
            size += len(block)
    if size > MAX_WHOLE_BYTES:
        raise BuildError(
            f"{path} holds over {MAX_WHOLE_BYTES >> 30} GB, the limit for JSON and GraphML; "
            "build from an .osm.pbf"
        )
    with open_unpacked(path) as file:
        return file.read()


def detect_format(path: Path) -> str:
    """Return "json", "graphml" or osmium's name for the format, such as "osm.gz"."""
    if not path.exists():
        raise BuildError(f"{path} does not exist")
    if not path.is_file():
        kind = "a folder" if path.is_dir() else "a pipe or device"
        raise BuildError(f"{path} is {kind}; name a map file, such as an .osm.pbf")
    with open_unpacked(path) as file:
        start = file.read(65_536)
    if not start.strip():
        raise BuildError(
            f"{path} is empty" + ", or starts with 64 kB of blanks" * (len(start) > 65_535)
        )
    if b"OSMHeader" in start[:32]:
        if _compression(path):
            raise BuildError(f"{path} is a compressed PBF file; unpack it first")
        return "pbf"
    text = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    if text.startswith(b"{"):
        return "json"
    if text.startswith(b"<") and (root := _ROOT_ELEMENT.search(text)):
        if b"<!ENTITY" in text[: root.start()]:
            raise BuildError(f"{path} is not a map: it declares XML entities")
        return "graphml" if root[1] == b"graphml" else "osm" + _compression(path)
    for pattern, what in _OTHER_FORMATS.items():
        if re.match(pattern, start, re.DOTALL):
            raise BuildError(f"{path} is not a map: it is {what}")
    expected = ".osm.pbf, .osm (plain, gz or bz2), an Overpass JSON reply or OSMnx GraphML"
    raise BuildError(f"{path} is not a map: expected {expected}")


class OsmFile(NamedTuple):
    path: Path
    format: str  # osmium's name for it
    is_plain: bool  # Whether it holds each object once, and no deleted version.
    has_positions_on_ways: bool
    deleted: set[bytes]  # Objects that an editor has marked for deletion, such as b"w8".
    has_new_objects: bool = False  # With negative ids, which editors reuse in every file.


def for_osmium(path: Path, file_format: str) -> osmium.io.File:
    # The path is absolute because osmium gives "-" and URLs a meaning of their own.
    return osmium.io.File(str(path.absolute()), file_format)


def inspect_file(path: Path, file_format: str) -> OsmFile:
    if file_format == "pbf":
        _check_unpacked_size(path, path.stat().st_size, _pbf_unpacked_bytes(path), is_pbf=True)
        with osmium.io.Reader(for_osmium(path, "pbf"), NOTHING) as reader:
            features = [reader.header().get(f"pbf_optional_feature_{n}") for n in range(8)]
        return OsmFile(path, "pbf", pbf_ids_ascend(path), "LocationsOnWays" in features, set())
    return _scan_xml(path, file_format)


def _scan_xml(path: Path, file_format: str) -> OsmFile:
    """Scan XML for what osmium ignores, such as JOSM's action="delete" and Overpass's errors."""
    order, deleted = _IdOrder(), set()
    has_invisible = has_positions = has_new = False
    for text in _whole_elements(path):
        if failure := _OVERPASS_FAILURE.search(text):
            remark = " ".join(failure[1].decode(errors="replace").split())
            raise BuildError(f"{path} is an incomplete Overpass reply: {remark}")
        for kind, pattern in enumerate(_XML_IDS):
            if order.ascends:
                order.follow(kind, np.fromiter(map(int, pattern.findall(text)), np.int64))
        has_invisible |= b"false" in text and bool(_INVISIBLE.search(text))
        has_positions = has_positions or bool(_PLACED_REF.search(text))
        has_new = has_new or b'id="-' in text or b"id='-" in text
        if b"delete" in text:
            for mark in _DELETION.finditer(text):
                if found := _OBJECT.match(text, text.rfind(b"<", 0, mark.start())):
                    deleted.add(found[1] + found[2])
    is_plain = order.ascends and not has_invisible
    return OsmFile(path, file_format, is_plain, has_positions, deleted, has_new)


def _whole_elements(path: Path) -> Iterator[bytes]:
    """Yield an XML file in blocks that begin at a "<"."""
    rest = b""
    with open_unpacked(path) as file:
        while block := file.read(1 << 22):
            text = rest + block.replace(b"\0", b"")  # Dropping zeros lets UTF-16 match too.
            cut = max(text.rfind(b"<"), 0)
            yield text[:cut]
            rest = text[cut:]
            if len(rest) > _MAX_XML_TEXT_BYTES:
                raise BuildError(f"{path} is not a map: it has over 16 MB without an XML element")
    yield rest


class _IdOrder:
    """Tells cheaply whether a file may hold an object twice, as history and joined files do.

    osmium's filters would show only the versions that pass them, and so miss a later one that lost
    its tags. In an ordinary file the ids of each kind strictly ascend, which rules repeats out.
    """

    def __init__(self) -> None:
        self.ascends = True
        self._last: dict[int, int] = {}

    def follow(self, kind: int, ids: I64) -> None:
        if len(ids):
            before = self._last.get(kind, int(ids[0]) - 1)
            self.ascends &= bool(before < ids[0] and (ids[:-1] < ids[1:]).all())
            self._last[kind] = int(ids[-1])


def pbf_ids_ascend(path: Path) -> bool:
    """Tell whether ids strictly ascend. A malformed file gives False, and is left to osmium."""
    order = _IdOrder()
    try:
        for block in _data_blocks(path):
            for group in (value for number, value in _fields(block) if number == 2):
                order.follow(*_group_ids(group))
            if not order.ascends:
                return False
    except (IndexError, KeyError, ValueError, zlib.error):
        return False
    return True


def _pbf_unpacked_bytes(path: Path) -> int:
    """Sum the unpacked sizes that the blocks declare. osmium refuses any that is larger."""
    total = 0
    with suppress(IndexError, KeyError, ValueError):
        for _, blob in _blobs(path):
            total += _varint(blob[2], 0)[0] if 2 in blob else 0
    return total


def _blobs(path: Path) -> Iterator[tuple[bytes, dict[int, memoryview]]]:
    """Yield each block's type and protobuf fields: 1 (raw), or 2 (raw_size) and 3 (zlib_data)."""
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
    """Return the protobuf varint that starts at an offset, and the offset after it."""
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
    """Return the kind and the ids of the objects in a PBF's PrimitiveGroup, all of one kind."""
    kind = group[0] >> 3 if len(group) else _NODES
    if kind == _DENSE_NODES:
        packed = b"".join(dict(_fields(nodes))[1] for _, nodes in _fields(group))
        data = np.frombuffer(packed, np.uint8)
        starts = np.append(0, np.flatnonzero(data < 128) + 1)[:-1]  # A byte < 128 ends an id.
        return _NODES, np.cumsum(_signed(_varints_at(data, starts)))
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
