"""The private folder in which a server's workers share their oracle and their counters."""

import fcntl
import hashlib
import multiprocessing
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from app.settings import Settings, StartError

_PREFIX = "nearest-run-"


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
