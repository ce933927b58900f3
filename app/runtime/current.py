"""The oracle being served, and its reloading when the file changes.

Overwriting a mapped file changes the answers under way, or kills the process with SIGBUS. So the
first worker to see a new file copies it into the *run folder*, which a server's workers share, and
checks it. All workers map that *snapshot*. Files that are only renamed into place need no copy.
"""

import asyncio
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
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from app.runtime.logs import log_event, logger
from app.settings import Settings, StartError
from oracle import Oracle, OracleFileError
from oracle._for_app import compilation_notice

_PREFIX = "nearest-run-"

_FICLONE = 0x40049409  # From linux/fs.h.

_SETTLE_S = 0.05
_MOST_POLLS_BETWEEN_TRIES = 16


@contextmanager
def _locked(path: Path, mode: int = fcntl.LOCK_EX) -> Iterator[int]:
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
    while True:  # Until it is _locked, another server that starts may sweep it away.
        with suppress(FileExistsError):
            folder.mkdir(mode=0o700)
        with suppress(FileNotFoundError), _locked(folder, fcntl.LOCK_SH) as descriptor:
            if os.path.samestat(os.fstat(descriptor), folder.stat()):
                if folder.stat().st_uid != os.geteuid():
                    raise PermissionError(f"{folder} belongs to another user")
                return os.dup(descriptor)


def _remove_if_unused(folder: Path) -> None:
    with suppress(OSError), _locked(folder, fcntl.LOCK_EX | fcntl.LOCK_NB) as descriptor:
        if os.fstat(descriptor).st_uid == os.geteuid():
            shutil.rmtree(folder)


class Stamp(NamedTuple):
    """Identifies one version of a file by its `stat`, which is the same in every worker."""

    inode: int = 0
    size: int = 0
    modified_ns: int = 0
    changed_ns: int = 0


MISSING = Stamp()


class OracleFile:
    """An oracle file that is mapped in place, without a snapshot.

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
        with _locked(self._lock):
            name = "-".join(map(str, (self._number, *self.stamp())))
            snapshot = self._folder / f"{name}.oracle"
            return Oracle.open(snapshot) if snapshot.exists() else self._take(snapshot)

    def open_last_good(self) -> Oracle | None:
        with _locked(self._lock):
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
    """Make a copy-on-write clone (a reflink), where the file system can, as XFS does."""
    if sys.platform != "linux":
        return False
    try:
        with source.open("rb") as original, copy.open("wb") as clone:
            fcntl.ioctl(clone, _FICLONE, original.fileno())
    except OSError:
        return False
    return True


def _require_room(folder: Path, size: int) -> None:
    """Fail before copying, so that each retry does not fill the disk for its other users."""
    disk = shutil.disk_usage(folder)
    if disk.total and disk.free < size:  # A file system without a limit reports no size.
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


class CurrentOracle:
    """Read `oracle` once for a request: it is replaced whole, between any two awaits."""

    oracle: Oracle

    def __init__(self, name: str, file: OracleFile, *, alone: bool) -> None:
        self.name = name
        self._file = file
        self._named: dict[str, Any] = {} if alone else {"oracle": name}
        self._judged: Stamp | None = file.stamp()
        try:
            self.oracle = self._load()
        except OracleFileError as error:
            # A worker that is restarted while the file is bad serves what the others serve.
            last_good = file.open_last_good()
            if last_good is None:
                raise
            self.oracle = _warm(last_good)
            self._refuse(error)

    def release(self) -> None:
        """Unmap the oracle in a process that only supervises, or it would outlive every swap."""
        del self.oracle

    async def follow(self, interval_s: float, count: Callable[[bool], None]) -> None:
        """Switch to each good file that appears. `count` is told whether each load succeeded."""
        previous = self._judged or MISSING
        polls = 0  # How many polls in a row have found the file unchanged.
        while True:
            await asyncio.sleep(interval_s)
            stamp = await asyncio.to_thread(self._file.stamp)
            if stamp.inode != previous.inode and stamp != MISSING:
                # It was most likely renamed into place, whole, so the second poll can be soon.
                await asyncio.sleep(min(interval_s, _SETTLE_S))
                previous, stamp = stamp, await asyncio.to_thread(self._file.stamp)
                polls = 0
            # A file that changed since the last poll may still be being written.
            polls = polls + 1 if stamp == previous else 0
            if stamp != self._judged and _is_time_to_try(polls):
                self._judged = stamp
                count(await self._switch())
            previous = stamp

    async def _switch(self) -> bool:
        retired = [self.oracle]
        try:
            self.oracle = await asyncio.to_thread(self._load)
        except Exception as error:
            self._refuse(error)
            return False
        # Unmapping and freeing gigabytes would hold up the event loop.
        await asyncio.to_thread(retired.clear)
        log_event("oracle_switched", **self._named, version=self.oracle.info.version)
        return True

    def _refuse(self, error: Exception) -> None:
        """Log why a load failed. It is retried if the machine is at fault, as with a full disk."""
        expected = isinstance(error, OracleFileError)
        final = self._judged == MISSING or (expected and not isinstance(error.__cause__, OSError))
        if not final:
            self._judged = None
        fields = {"reason": str(error), "serving": self.oracle.info.version, "retrying": not final}
        logger.error(
            "oracle_refused",
            exc_info=None if expected else error,
            extra={"fields": self._named | fields},
        )

    def _load(self) -> Oracle:
        return _warm(self._file.open_newest())


def _is_time_to_try(polls: int) -> bool:
    """Back off: try to load at polls 1, 2, 4 and 8, and then at a steady pace."""
    return polls > 0 and (polls.bit_count() == 1 or polls % _MOST_POLLS_BETWEEN_TRIES == 0)


def _warm(oracle: Oracle) -> Oracle:
    with compilation_notice(lambda notice: log_event("compiling", detail=notice)):
        oracle.warm_up()
    return oracle
