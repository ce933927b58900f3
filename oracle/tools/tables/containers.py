"""Streams zip archives and XML, of which XLSX and KMZ are made, within limits on their size."""

import zipfile
import zlib
from collections.abc import Collection, Iterable, Iterator
from pathlib import PurePosixPath
from typing import BinaryIO
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from oracle.tools.tables import limits
from oracle.tools.tables.table import TableError, over_limit

_READ_BYTES = 1 << 16
_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError)

_MAX_PARTS = 200_000  # The most XML elements inside one wanted element.
_MAX_TAG_BYTES = 4_000_000  # expat reads an unfinished tag or comment anew with each piece.


def check_unpacked(name: str, packed_bytes: int, unpacked_bytes: int, factor: int = 1) -> None:
    allowed = factor * max(limits.UNPACKED_BYTES, limits.UNPACKED_RATIO * packed_bytes)
    if unpacked_bytes > allowed:
        raise over_limit(name, "an unpacked size", allowed, "bytes for a file of its size")


class Archive:
    """A zip archive. Its members' names never become paths on the disk."""

    def __init__(self, name: str, file: BinaryIO) -> None:
        self.name = name
        self._packed_bytes = file.seek(0, 2)
        self.bytes_read = self._bytes_promised = 0
        try:
            self._zip = zipfile.ZipFile(file)
        except _FAULTS as error:
            raise self.damaged() from error
        self._members = {
            key: member
            for member in self._zip.infolist()
            if not (key := member.filename.replace("\\", "/").lower()).startswith("__macosx/")
        }

    def __contains__(self, member: str) -> bool:
        return member.lower() in self._members

    def ending_in(self, suffix: str) -> list[str]:
        return [key for key in self._members if PurePosixPath(key).suffix == suffix]

    def size(self, member: str) -> int:
        return self._members[member.lower()].file_size

    def damaged(self) -> TableError:
        return TableError(f"{self.name} is damaged, or locked with a password; save it again")

    def read(self, member: str, factor: int = 1) -> Iterator[bytes]:
        """Yield a member piece by piece. `zipfile` stops at the size that the archive states."""
        info = self._members.get(member.lower())
        if info is None:
            raise self.damaged()
        if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise TableError(f"{self.name} is packed in an unusual way; unpack it first")
        self._bytes_promised += info.file_size
        check_unpacked(self.name, self._packed_bytes, self._bytes_promised, factor)
        if self._bytes_promised > limits.MAX_UNPACKED_BYTES:
            raise over_limit(self.name, "an unpacked size", limits.MAX_UNPACKED_BYTES, "bytes")
        try:
            with self._zip.open(info) as file:
                while data := file.read(_READ_BYTES):
                    self.bytes_read += len(data)
                    yield data
        except _FAULTS as error:
            raise self.damaged() from error


class _LocalNames(dict[str, str]):
    def __missing__(self, name: str) -> str:
        local = name.rpartition(":")[2]
        if len(self) < 1000:
            self[name] = local
        return local


def elements(
    name: str, pieces: Iterable[bytes | str], wanted: Collection[str]
) -> Iterator[Element]:
    """Yield each outermost element with a wanted tag, with its children. Namespaces are dropped."""
    local, finished = _LocalNames(), list[Element]()
    builder = TreeBuilder()
    depth = wanted_depth = part_count = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal builder, depth, wanted_depth, part_count
        depth += 1
        if depth > limits.MAX_DEPTH:
            raise over_limit(name, "nesting", limits.MAX_DEPTH, "levels")
        if not wanted_depth and local[tag] in wanted:
            builder, wanted_depth, part_count = TreeBuilder(), depth, 0
            parser.CharacterDataHandler = builder.data
        if wanted_depth:
            part_count += 1
            builder.start(local[tag], attributes)

    def end(tag: str) -> None:
        nonlocal depth, wanted_depth
        if wanted_depth:
            element = builder.end(local[tag])
            if depth == wanted_depth:
                finished.append(element)
                wanted_depth, parser.CharacterDataHandler = 0, None
        depth -= 1

    def refuse_entity(*_: object) -> None:
        raise TableError(f"{name} defines XML entities, which are not read")

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.EntityDeclHandler = parser.AttlistDeclHandler = refuse_entity
    fed_bytes = open_chars = 0
    try:
        for piece in pieces:
            parser.Parse(piece, False)
            fed_bytes += len(piece)
            open_chars = open_chars + len(piece) if wanted_depth and not finished else 0
            if open_chars > limits.MAX_ROW_CHARS:
                raise over_limit(name, "a row", limits.MAX_ROW_CHARS, "characters")
            if part_count > _MAX_PARTS:
                raise over_limit(name, "a row", _MAX_PARTS, "XML elements")
            if fed_bytes - parser.CurrentByteIndex > _MAX_TAG_BYTES:
                raise over_limit(name, "an XML tag", _MAX_TAG_BYTES, "bytes")
            yield from finished
            finished.clear()
        parser.Parse(b"", True)
    except (expat.ExpatError, ValueError, LookupError) as error:
        raise TableError(f"{name} is damaged: {error}") from error
    yield from finished
