"""Checked copies of an oracle file, which a server's workers share.

Overwriting a mapped file changes the answers under way, or kills the process with SIGBUS. So the
first worker to see a new file copies it into the run folder and checks it, and all workers map that
one snapshot. An operator who only ever renames a file into place can do without the copy.
"""

import errno
import fcntl
import hashlib
import multiprocessing
import os
import secrets
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from app.settings import Settings, StartError
from oracle import Oracle, OracleFileError

_PREFIX = "nearest-run-"

_FICLONE = 0x40049409  # From linux/fs.h.


@contextmanager
def locked(path: Path, mode: int = fcntl.LOCK_EX) -> Iterator[int]:
    """Hold a lock on a file or folder. The system drops it if the process dies."""
    descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
    try:
        fcntl.flock(descriptor, mode)
        yield descriptor
    finally:
        os.close(descriptor)


@contextmanager
def run_folder(settings: Settings) -> Iterator[Path]:
    """Join the server's folder. The last process to leave it removes it."""
    try:
        parent = settings.run_dir or Path(tempfile.gettempdir())
        parent.mkdir(parents=True, exist_ok=True)
        for left_by_a_killed_server in parent.glob(_PREFIX + "*"):
            _remove_if_unused(left_by_a_killed_server)
        folder = parent / (_PREFIX + _server_name(settings))
        descriptor = _join(folder)
    except OSError as error:
        raise StartError(
            f"cannot make a run folder ({error}); set NEAREST_RUN_DIR to a writable folder"
        ) from None
    try:
        yield folder
    finally:
        os.close(descriptor)
        _remove_if_unused(folder)


def _server_name(settings: Settings) -> str:
    if settings.workers == 1 and multiprocessing.parent_process() is None:
        return secrets.token_hex(8)
    # Workers inherit this random key from their supervisor, be it ours or plain uvicorn.
    key = bytes(multiprocessing.current_process().authkey)
    return hashlib.sha256(key + b"\0".join(map(bytes, settings.files().values()))).hexdigest()[:16]


def _join(folder: Path) -> int:
    """Make the folder and mark it as in use, by a shared lock on the descriptor returned."""
    while True:  # Until it is locked, another server that starts may sweep it away.
        with suppress(FileExistsError):
            folder.mkdir(mode=0o700)
        with suppress(FileNotFoundError), locked(folder, fcntl.LOCK_SH) as descriptor:
            if os.path.samestat(os.fstat(descriptor), folder.stat()):
                if folder.stat().st_uid != os.geteuid():
                    raise PermissionError(f"{folder} belongs to another user")
                return os.dup(descriptor)


def _remove_if_unused(folder: Path) -> None:
    with suppress(OSError), locked(folder, fcntl.LOCK_EX | fcntl.LOCK_NB) as descriptor:
        if os.fstat(descriptor).st_uid == os.geteuid():
            shutil.rmtree(folder)


class Stamp(NamedTuple):
    """One state of a file, alike in every worker."""

    inode: int = 0
    size: int = 0
    modified_ns: int = 0
    changed_ns: int = 0


MISSING = Stamp()


class OracleFile:
    """The operator's own file, mapped where it lies.

    An error that has an OSError as its cause is the machine's fault, and not the file's.
    """

    def __init__(self, source: Path) -> None:
        self._source = source

    def stamp(self) -> Stamp:
        try:
            found = self._source.stat()
        except OSError:
            return MISSING
        return Stamp(found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns)

    def open_newest(self) -> Oracle:
        """Open the file as it is now."""
        return Oracle.open(self._source)

    def open_last_good(self) -> Oracle | None:
        """Open what the other workers serve, if that was kept."""
        return None


class Snapshots(OracleFile):
    def __init__(self, source: Path, folder: Path, number: int) -> None:
        super().__init__(source)
        self._folder = folder
        self._number = number
        self._lock = folder / f"{number}.lock"
        self._lock.touch()

    def open_newest(self) -> Oracle:
        with locked(self._lock):
            name = "-".join(map(str, (self._number, *self.stamp())))
            snapshot = self._folder / f"{name}.oracle"
            return Oracle.open(snapshot) if snapshot.exists() else self._take(snapshot)

    def open_last_good(self) -> Oracle | None:
        with locked(self._lock):
            return next(map(Oracle.open, self._taken()), None)

    def _taken(self) -> list[Path]:
        return list(self._folder.glob(f"{self._number}-*.oracle"))

    def _take(self, snapshot: Path) -> Oracle:
        """Copy and check the file, and only then let it replace the previous snapshot."""
        copy = self._folder / f"{self._number}.unchecked"
        try:
            self._copy_to(copy)
            oracle = Oracle.open(copy)
            for previous in self._taken():
                previous.unlink()  # Its pages stay for as long as some request has them mapped.
            copy.rename(snapshot)
        except OracleFileError as error:
            reason = str(error).replace(str(copy), str(self._source))
            raise OracleFileError(reason) from error.__cause__
        finally:
            copy.unlink(missing_ok=True)
        return oracle

    def _copy_to(self, copy: Path) -> None:
        try:
            found = self._source.stat()
            if not stat.S_ISREG(found.st_mode):
                raise OracleFileError(f"{self._source} is not a file")
            self._source.open("rb").close()
        except OSError as error:
            raise OracleFileError(f"cannot read {self._source}: {error.strerror}") from error
        try:
            copy.unlink(missing_ok=True)
            if not _clone(self._source, copy):
                _require_room(self._folder, found.st_size)
                shutil.copyfile(self._source, copy)
        except OSError as error:
            raise OracleFileError(
                f"cannot copy {self._source} into {self._folder}: {error.strerror}. "
                "NEAREST_RUN_DIR needs room for two copies of each oracle file; if you replace "
                "files only by a rename, NEAREST_SNAPSHOT=false needs none"
            ) from error


def _clone(source: Path, copy: Path) -> bool:
    """Share the blocks until either file is written, where the file system can, as XFS does."""
    if sys.platform != "linux":
        return False
    try:
        with source.open("rb") as original, copy.open("wb") as clone:
            fcntl.ioctl(clone, _FICLONE, original.fileno())
    except OSError:
        return False
    return True


def _require_room(folder: Path, size: int) -> None:
    """Spare the disk's other users from having it filled again at every try."""
    disk = shutil.disk_usage(folder)
    if disk.total and disk.free < size:  # A file system without a limit reports no size.
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
