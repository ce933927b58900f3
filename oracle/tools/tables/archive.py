"""Reads the members of a zip archive, within limits. Their names never become paths."""

import zipfile
import zlib
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import BinaryIO

from oracle.tools.tables import limits
from oracle.tools.tables.table import TableError, over_limit

_READ_BYTES = 1 << 16
_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError)


def check_unpacked(name: str, packed_bytes: int, unpacked_bytes: int, factor: int = 1) -> None:
    allowed = factor * max(limits.UNPACKED_BYTES, limits.UNPACKED_RATIO * packed_bytes)
    if unpacked_bytes > allowed:
        raise over_limit(name, "an unpacked size", allowed, "bytes for a file of its size")


class Archive:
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
