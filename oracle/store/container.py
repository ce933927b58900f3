"""One file of named arrays: versioned, checksummed, written atomically and mapped read-only.

A *squeezed* array is compressed by zlib: one that no question reads, or one small enough to unpack.
"""

import mmap
import os
import stat
import struct
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import orjson
import xxhash
from numpy.typing import NDArray

from oracle._errors import BuildError, OracleFileError
from oracle._files import draft_for, replacing
from oracle.kernels.arrays import U8, Bundle, InconsistentError, pack, read_only, unpack

FORMAT_VERSION = 3
_MAGIC = b"NEAREST\x00"
# Magic, format version, the length of the contents table, the file's length, and the checksum.
_HEADER = struct.Struct("<8sIIQ16s")
_CHECKSUM_AT = _HEADER.size - 16
_ALIGNMENT = 64
_BLOCK_BYTES = 1 << 16

FilePath = str | os.PathLike[str]

SQUEEZED = "squeezed."
# Squeezing a smaller array gains too little. A larger one stays mapped, so processes share it.
_SMALL_BYTES = range(1 << 15, 1 << 20)
_WORTHWHILE_SHARE = 0.75
_TYPE_BYTES = len("<i4")
_LEVEL = 3


class Contents(NamedTuple):
    meta: dict[str, Any]
    arrays: dict[str, NDArray[Any]]
    format_version: int
    checksum: str
    file_bytes: int


def _padding(length: int) -> int:
    return -length % _ALIGNMENT


def _distinct(arrays: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """Let arrays with equal bytes share their memory, so that they are stored once."""
    by_size: dict[int, list[NDArray[np.uint8]]] = {}
    shared = {}
    for name, array in arrays.items():
        data = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
        alike = by_size.setdefault(len(data), [])
        first = next((other for other in alike if _same(other, data)), None)
        if first is None:
            alike.append(first := data)
        shared[name] = first.view(array.dtype).reshape(array.shape)
    return shared


def _same(one: NDArray[np.uint8], other: NDArray[np.uint8]) -> bool:
    blocks = (slice(start, start + _BLOCK_BYTES) for start in range(0, len(one), _BLOCK_BYTES))
    return all(np.array_equal(one[block], other[block]) for block in blocks)


def _parts(meta: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> Iterator[memoryview]:
    """Yield the contents table and then the arrays, each padded. None is copied."""
    places, end = {}, 0
    stored: dict[tuple[int, int], tuple[int, memoryview]] = {}
    for name, array in arrays.items():
        memory = array.ctypes.data, array.nbytes
        if memory not in stored:
            stored[memory] = end, array.reshape(-1).view(np.uint8).data
            end += array.nbytes + _padding(array.nbytes)
        places[name] = {"dtype": array.dtype.str, "shape": array.shape, "offset": stored[memory][0]}
    table = orjson.dumps({"meta": meta, "arrays": places})
    yield memoryview(table + b" " * _padding(_HEADER.size + len(table)))
    for _, data in stored.values():
        yield data
        yield memoryview(bytes(_padding(len(data))))


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise BuildError(f"cannot write {path}: {error.strerror}") from error


def check_writable(path: Path) -> None:
    """Raise now if `path` cannot be written, and not at the end of a long build."""
    if os.path.exists(path) and not path.is_file():  # noqa: PTH110 - Path.exists can raise.
        raise BuildError(f"cannot write {path}: it is a folder or a device; name a file")
    with _writing(path), draft_for(path) as draft:
        draft.touch(exist_ok=False)


def replace_file(path: Path, parts: Iterable[bytes | memoryview]) -> None:
    """Write a file so that a reader finds either the old one or the whole new one."""
    with _writing(path), replacing(path) as draft, draft.open("xb") as file:
        file.writelines(parts)
        file.flush()
        os.fsync(file.fileno())


def write(path: Path, meta: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> Contents:
    """Write the file, and return what reading it would."""
    arrays = _distinct(arrays)
    parts = list(_parts(meta, arrays))
    file_bytes = _HEADER.size + sum(map(len, parts))
    fields = _MAGIC, FORMAT_VERSION, len(parts[0]), file_bytes
    checksum = _checksum(_HEADER.pack(*fields, b""), parts)
    replace_file(path, [_HEADER.pack(*fields, checksum), *parts])
    stored_meta = orjson.loads(parts[0])["meta"]
    return Contents(stored_meta, arrays, FORMAT_VERSION, checksum.hex(), file_bytes)


@contextmanager
def _opened(path: FilePath) -> Iterator[BinaryIO]:
    try:
        if not stat.S_ISREG(Path(path).stat().st_mode):
            raise OracleFileError(f"{path} is not a file; give one made by `nearest build`")
        with Path(path).open("rb") as file:
            yield file
    except OSError as error:
        raise OracleFileError(f"cannot read {path}: {error.strerror}") from error


def damaged(path: FilePath, reason: str) -> OracleFileError:
    return OracleFileError(f"{path} is damaged: {reason}; copy or build it again")


def _read_header(path: FilePath, file: BinaryIO) -> tuple[int, int, int, bytes]:
    header = file.read(_HEADER.size)
    if not header:
        raise damaged(path, "it is empty")
    if not _MAGIC.startswith(header[: len(_MAGIC)]):
        raise OracleFileError(f"{path} is not an oracle file; make one with `nearest build`")
    if len(header) < _HEADER.size:
        raise damaged(path, "it is truncated")
    _, version, table_bytes, file_bytes, checksum = _HEADER.unpack(header)
    if version > FORMAT_VERSION:
        raise OracleFileError(
            f"{path} has format version {version}, newer than the {FORMAT_VERSION} that this "
            "release reads; upgrade nearest-facility or build the file again"
        )
    return version, table_bytes, file_bytes, checksum


def _array(data: memoryview, place: Mapping[str, Any]) -> NDArray[Any]:
    count = int(np.prod(place["shape"]))
    flat: NDArray[Any] = np.frombuffer(data, np.dtype(place["dtype"]), count, place["offset"])
    return flat.reshape(place["shape"])


def version_of(path: FilePath) -> str:
    """Return the checksum that a file's header claims."""
    with _opened(path) as file:
        return _read_header(path, file)[3].hex()


def _checksum(header: bytes | memoryview, parts: Iterable[memoryview]) -> bytes:
    checksum = xxhash.xxh3_128(header[:_CHECKSUM_AT])
    for part in parts:
        checksum.update(part)
    return checksum.digest()


def read(path: FilePath, *, checked: bool = False) -> Contents:
    """Map a file. `checked` skips the checksum, for a file that was verified just now."""
    with _opened(path) as file:
        version, table_bytes, file_bytes, checksum = _read_header(path, file)
        data = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
    if len(data) != file_bytes:
        state = "truncated" if len(data) < file_bytes else "too long"
        raise damaged(path, f"it is {state}, with {len(data):,} of {file_bytes:,} bytes")
    if not checked and _checksum(data, [data[_HEADER.size :]]) != checksum:
        raise damaged(path, "its checksum does not match")
    start = _HEADER.size + table_bytes
    try:
        table = orjson.loads(data[_HEADER.size : start])
        arrays = {name: _array(data[start:], place) for name, place in table["arrays"].items()}
        return Contents(table["meta"], arrays, version, checksum.hex(), file_bytes)
    except (ValueError, TypeError, KeyError) as error:
        raise damaged(path, "its table of contents is unreadable") from error


def _squeeze(array: NDArray[Any]) -> U8:
    # Byte shuffling: all first bytes, then all second bytes, so the high bytes make long runs.
    planes = np.ascontiguousarray(array).view(np.uint8).reshape(-1, array.itemsize).T
    stream = zlib.compress(planes.tobytes(), _LEVEL)
    return np.frombuffer(array.dtype.str.encode() + stream, np.uint8)


def _unsqueeze(data: U8) -> NDArray[Any]:
    kind = np.dtype(data[:_TYPE_BYTES].tobytes().decode())
    try:
        planes = np.frombuffer(zlib.decompress(data[_TYPE_BYTES:].data), np.uint8)
    except zlib.error as error:
        raise InconsistentError from error
    return np.column_stack([*planes.reshape(kind.itemsize, -1)]).view(kind).ravel()


def pack_squeezed(prefix: str, bundle: Any) -> dict[str, NDArray[Any]]:
    return {name: _squeeze(array) for name, array in pack(prefix, bundle).items()}


def unpack_squeezed(arrays: Mapping[str, NDArray[Any]], prefix: str, kind: type[Bundle]) -> Bundle:
    own = {name: _unsqueeze(arrays[name]) for name in arrays if name.startswith(f"{prefix}.")}
    return unpack(own, prefix, kind)


def _is_delta_encoded(array: NDArray[Any]) -> bool:
    """Signed integers are delta-encoded, as neighbours are close. Differences may wrap around."""
    return array.dtype.kind == "i"


def with_small_squeezed(arrays: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """Compress, under a new name, each small flat array that gains from it."""
    stored = dict(arrays)
    for name, array in arrays.items():
        if array.ndim == 1 and array.nbytes in _SMALL_BYTES:
            steps = _is_delta_encoded(array)
            data = _squeeze(np.diff(array, prepend=array.dtype.type(0)) if steps else array)
            if data.nbytes < _WORTHWHILE_SHARE * array.nbytes:
                del stored[name]
                stored[SQUEEZED + name] = data
    return stored


def unsqueezed(arrays: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """Return the arrays that `with_small_squeezed` compressed, by their original names."""
    found = {}
    for name in arrays:
        if name.startswith(SQUEEZED):
            array = _unsqueeze(arrays[name])
            if _is_delta_encoded(array):
                np.cumsum(array, dtype=array.dtype, out=array)
            found[name.removeprefix(SQUEEZED)] = read_only(array)
    return found
