"""The oracle being served, and its replacement when the file changes.

The operator's file is never mapped: overwriting a mapped file changes the answers under way, or
kills the process with SIGBUS. The first worker to see a new file copies it into the run folder,
and all workers check and map that one snapshot.
"""

import asyncio
import logging
import shutil
import stat
from collections.abc import Callable
from pathlib import Path

from app.runtime.logs import log_event, logger
from app.runtime.run_folder import locked
from oracle import Oracle, OracleFileError
from oracle._for_app import compilation_notice


class CurrentOracle:
    """Read `oracle` once for a request: it is replaced whole, between any two awaits."""

    oracle: Oracle

    def __init__(self, source: Path, folder: Path) -> None:
        self._source = source
        self._folder = folder
        self._lock = folder / "snapshot.lock"
        self._lock.touch()
        self._tried = self._stamp()
        try:
            self.oracle = self._load()
        except OracleFileError as error:
            # A worker that is restarted while the file is bad serves what the others serve.
            with locked(self._lock):
                snapshot = next(folder.glob("*.oracle"), None)
                if snapshot is None:
                    raise
                self.oracle = _warm(Oracle.open(snapshot))
            self._log_refusal(error)

    def release(self) -> None:
        """Unmap the oracle in a process that only supervises, or it would outlive every swap."""
        del self.oracle

    async def follow(self, interval_s: float, count: Callable[[bool], None]) -> None:
        """Switch to each good file that appears. `count` hears whether a new file was good."""
        previous = self._tried
        while True:
            await asyncio.sleep(interval_s)
            stamp = await asyncio.to_thread(self._stamp)
            # A file that changed since the last look may still be being written.
            if stamp == previous and stamp != self._tried:
                self._tried = stamp
                count(await self._switch())
            previous = stamp

    async def _switch(self) -> bool:
        try:
            self.oracle = await asyncio.to_thread(self._load)
        except OracleFileError as error:
            self._log_refusal(error)
            return False
        except Exception:
            logger.exception("oracle_refused")
            return False
        log_event("oracle_switched", version=self.oracle.info.version)
        return True

    def _log_refusal(self, error: OracleFileError) -> None:
        log_event(
            "oracle_refused", logging.ERROR, reason=str(error), serving=self.oracle.info.version
        )

    def _stamp(self) -> str:
        """Name this state of the file, alike in every worker."""
        try:
            found = self._source.stat()
        except OSError:
            return "missing"
        return f"{found.st_ino}-{found.st_size}-{found.st_mtime_ns}-{found.st_ctime_ns}"

    def _load(self) -> Oracle:
        with locked(self._lock):
            snapshot = self._folder / f"{self._stamp()}.oracle"
            oracle = Oracle.open(snapshot) if snapshot.exists() else self._take(snapshot)
        return _warm(oracle)

    def _take(self, snapshot: Path) -> Oracle:
        """Copy and check the file, and only then let it replace the previous snapshot."""
        copy = self._folder / "unchecked"
        try:
            self._copy_to(copy)
            oracle = Oracle.open(copy)
        except OracleFileError as error:
            copy.unlink(missing_ok=True)
            raise OracleFileError(str(error).replace(str(copy), str(self._source))) from None
        for previous in self._folder.glob("*.oracle"):
            previous.unlink()  # Its pages stay for as long as some request has them mapped.
        copy.rename(snapshot)
        return oracle

    def _copy_to(self, copy: Path) -> None:
        try:
            if not stat.S_ISREG(self._source.stat().st_mode):
                raise OracleFileError(f"{self._source} is not a file")
            self._source.open("rb").close()
        except OSError as error:
            raise OracleFileError(f"cannot read {self._source}: {error.strerror}") from None
        try:
            copy.unlink(missing_ok=True)
            shutil.copyfile(self._source, copy)
        except OSError as error:
            raise OracleFileError(
                f"cannot copy {self._source} into {self._folder}: {error.strerror}. "
                "NEAREST_RUN_DIR needs room for two oracle files"
            ) from None


def _warm(oracle: Oracle) -> Oracle:
    with compilation_notice(lambda notice: log_event("compiling", detail=notice)):
        oracle.warm_up()
    return oracle
