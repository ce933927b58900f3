"""Tells what kind of map a file holds. Names mislead, so the content decides."""

import bz2
import gzip
import re
from io import BufferedIOBase
from pathlib import Path

from oracle._errors import BuildError

_COMPRESSIONS = {b"\x1f\x8b": ".gz", b"BZh": ".bz2"}
_ROOT_ELEMENT = re.compile(rb"<(osm|graphml)[\s>/]")


def _compression(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(3)
    return next((name for magic, name in _COMPRESSIONS.items() if start.startswith(magic)), "")


def open_unpacked(path: Path) -> BufferedIOBase:
    """Open a file for reading, through gzip or bzip2 if it needs that."""
    match _compression(path):
        case ".gz":
            return gzip.GzipFile(path)
        case ".bz2":
            return bz2.BZ2File(path)
    return path.open("rb")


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
        raise BuildError(f"{path} is empty")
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
