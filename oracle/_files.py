"""Replaces a file so that a reader finds either the old one or the whole new one."""

import os
import re
import secrets
import stat
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_NAME_CHARS = 50  # At four bytes each, a draft's name still fits the usual 255.


@contextmanager
def draft_for(path: Path, suffix: str = "") -> Iterator[Path]:
    """Name a hidden file beside `path`, or beside its target if it is a link. Leave none behind."""
    target = Path(os.path.realpath(path))
    prefix = f".{target.name[:_NAME_CHARS]}."
    draft = target.with_name(f"{prefix}{secrets.token_hex(4)}.part{suffix}")
    with ExitStack() as cleanup:
        _clear_drafts(target.parent, prefix, cleanup)
        try:
            yield draft
        finally:
            with suppress(OSError):
                draft.unlink()


def _clear_drafts(folder: Path, prefix: str, cleanup: ExitStack) -> None:
    """Delete the drafts that killed writers left, unless someone is writing in the folder.

    Each writer holds a shared lock on the folder, which the system releases when it dies.
    """

    def clear() -> None:
        for each in folder.iterdir():
            if re.fullmatch(rf"{re.escape(prefix)}[0-9a-f]{{8}}\.part(\.[\w-]+)?", each.name):
                with suppress(OSError):
                    each.unlink()

    with suppress(OSError):
        if sys.platform == "win32":
            clear()  # Windows deletes no file that is open.
        else:
            import fcntl

            descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
            cleanup.callback(os.close, descriptor)
            with suppress(OSError):
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                clear()
            fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)


@contextmanager
def replacing(path: Path, suffix: str = "") -> Iterator[Path]:
    """Yield a draft to write and close. It then takes the place, owner and mode of `path`."""
    target = Path(os.path.realpath(path))
    with draft_for(target, suffix) as draft:
        yield draft
        with suppress(OSError):  # There may be no old file.
            old = target.stat()
            if sys.platform != "win32":
                # Only root can give a file away, but any member of a group can keep that group.
                for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
                    with suppress(OSError):
                        os.lchown(draft, owner, group)
            draft.chmod(stat.S_IMODE(old.st_mode))
        draft.replace(target)
