"""An oracle being served, and its replacement when the file changes."""

import asyncio
from collections.abc import Callable

from app.runtime.logs import log_event, logger
from app.runtime.snapshots import MISSING, OracleFile, Stamp
from oracle import Oracle, OracleFileError
from oracle._for_app import compilation_notice

_SETTLE_S = 0.05
_MOST_LOOKS_BETWEEN_TRIES = 16


class CurrentOracle:
    """Read `oracle` once for a request: it is replaced whole, between any two awaits."""

    oracle: Oracle

    def __init__(self, name: str, file: OracleFile, *, alone: bool) -> None:
        self.name = name
        self._file = file
        self._named = {} if alone else {"oracle": name}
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
        """Switch to each good file that appears. `count` hears whether a try succeeded."""
        previous = self._judged or MISSING
        looks = 0  # since the file last changed
        while True:
            await asyncio.sleep(interval_s)
            stamp = await asyncio.to_thread(self._file.stamp)
            if stamp.inode != previous.inode and stamp != MISSING:
                # It was most likely renamed into place, whole, so the second look can be soon.
                await asyncio.sleep(min(interval_s, _SETTLE_S))
                previous, stamp = stamp, await asyncio.to_thread(self._file.stamp)
                looks = 0
            # A file that changed since the last look may still be being written.
            looks = looks + 1 if stamp == previous else 0
            if stamp != self._judged and _is_time_to_try(looks):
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
        switched = self._named | {"version": self.oracle.info.version}
        logger.info("oracle_switched", extra={"fields": switched})
        return True

    def _refuse(self, error: Exception) -> None:
        """Log why. Only a fault in the file itself is final, since a full disk, say, may pass."""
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


def _is_time_to_try(looks: int) -> bool:
    """Try at looks 1, 2, 4 and 8, and then at a steady pace."""
    return looks > 0 and (looks.bit_count() == 1 or looks % _MOST_LOOKS_BETWEEN_TRIES == 0)


def _warm(oracle: Oracle) -> Oracle:
    with compilation_notice(lambda notice: log_event("compiling", detail=notice)):
        oracle.warm_up()
    return oracle
