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

# Real maps unpack to 5 to 20 times their size.
MAX_UNPACKED_RATIO = 100
UNCHECKED_BYTES = 16 << 20

_COMPRESSIONS = {b"\x1f\x8b": ".gz", b"BZh": ".bz2"}
_ROOT_ELEMENT = re.compile(rb"<(osm|graphml)[\s>/]")


def _compression(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(3)
    return next((name for magic, name in _COMPRESSIONS.items() if start.startswith(magic)), "")


class _Unpacker(RawIOBase):
    """Stops as soon as what has come out is out of all proportion to what went in."""

    def __init__(self, path: Path, packed: BinaryIO, unpacked: BufferedIOBase) -> None:
        self._path, self._packed, self._unpacked = path, packed, unpacked

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self._unpacked.readinto(buffer)
        if self._unpacked.tell() > UNCHECKED_BYTES + MAX_UNPACKED_RATIO * self._packed.tell():
            raise BuildError(
                f"{self._path} unpacks to over {MAX_UNPACKED_RATIO} times its size, which no "
                "real map does; if you trust it, unpack it first"
            )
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
        return "graphml" if root[1] == b"graphml" else "osm" + _compression(path)
    raise BuildError(f"{path} is not a map: {_advice(text)}")


def _advice(start: bytes) -> str:
    if start.startswith(b"PK"):
        return "it is a zip archive; unpack it first"
    if b"<html" in start[:1000].lower():
        return "it is a web page, probably from a download that failed"
    return "expected .osm.pbf, .osm (plain, gz or bz2), an Overpass JSON reply or OSMnx GraphML"
