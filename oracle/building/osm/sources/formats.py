"""Tells what kind of map a file holds. Names mislead, so the content decides."""

import bz2
import gzip
import re
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase, BufferedReader, RawIOBase
from pathlib import Path
from typing import Any, BinaryIO

from oracle._errors import BuildError

# Real maps unpack to 5 to 20 times their size. The first bytes are free, since a small or a
# regular map may pack far better.
MAX_UNPACKED_RATIO = 100
FREE_BYTES = 16 << 20
FREE_PBF_BYTES = 128 << 20
MAX_WHOLE_BYTES = 1 << 30  # JSON and GraphML are parsed whole, in about ten times their size.

_COMPRESSIONS = {b"\x1f\x8b": ".gz", b"BZh": ".bz2"}
_ROOT_ELEMENT = re.compile(rb"<(osm|graphml)[\s>/]")
_UNPACK = "unpack it first"
_CONVERT = "convert it with `osmium cat`"
_ONLY_FACILITIES = "which can only be a list of facilities"
# By a pattern for a file's first bytes.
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


def _compression(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(3)
    return next((name for magic, name in _COMPRESSIONS.items() if start.startswith(magic)), "")


def check_unpacked_size(path: Path, packed: int, unpacked: int, *, is_pbf: bool = False) -> None:
    if unpacked > (FREE_PBF_BYTES if is_pbf else FREE_BYTES) + MAX_UNPACKED_RATIO * packed:
        remedy = "write it with pbf_compression=none" if is_pbf else "unpack it first"
        raise BuildError(
            f"{path} unpacks to over {MAX_UNPACKED_RATIO} times its size, which no real map "
            f"does; if you trust it, {remedy}"
        )


class _Unpacker(RawIOBase):
    """Stops as soon as what has come out is out of all proportion to what went in."""

    def __init__(self, path: Path, packed: BinaryIO, unpacked: BufferedIOBase) -> None:
        self._path, self._packed, self._unpacked = path, packed, unpacked

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self._unpacked.readinto(buffer)
        check_unpacked_size(self._path, self._packed.tell(), self._unpacked.tell())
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
    raise BuildError(f"{path} is not a map: {_advice(start)}")


def _advice(start: bytes) -> str:
    for pattern, what in _OTHER_FORMATS.items():
        if re.match(pattern, start, re.DOTALL):
            return f"it is {what}"
    return "expected .osm.pbf, .osm (plain, gz or bz2), an Overpass JSON reply or OSMnx GraphML"
