"""Gives an oracle file new speeds or lists without its map: once, or whenever an input changes."""

import math
import os
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from oracle._errors import BuildError, OracleError
from oracle._machine import release_memory
from oracle._timing import TripTimes
from oracle._values import Info, SpeedsInfo
from oracle.building.facilities.attach import OFF_ROAD, attach, read_ledger
from oracle.building.facilities.sites import FacilityLists, read_lists
from oracle.building.resources import Progress
from oracle.building.shape.shape import Shape, conditions_of, open_with_shape, shape_of
from oracle.building.speeds.feeds import is_blank
from oracle.building.speeds.model import SpeedModel
from oracle.building.speeds.weighing import (
    Draft,
    MapClock,
    SpeedSources,
    Weights,
    draft_of,
    moment_of,
    read_speed_sources,
    weigh,
    weights_of,
)
from oracle.store import container
from oracle.store.container import version_of
from oracle.store.layout import Stored, info_of, section_of, too_old_for
from oracle.tools.tables.table import TableOptions

POLL_S = 0.2  # An input is read only once it has been unchanged for this long.
RETRY_S = 30.0
EMPTY_S = 5.0  # A feed that has been empty for less may be about to be written.
# The starts of the formats whose readers notice a missing end.
_NOT_LINES = re.compile(rb"PK|PAR1|SQLite|\0\0'\n|(?:\xef\xbb\xbf)?\s*(?:[{<]|\[\s*\{)")
_LINE_END = re.compile(rb"(?:[\r\n]|\0[\r\n]\0|\0{3}[\r\n]\0{3})\Z")  # In UTF-8, -16 and -32.


class UpdateJob(NamedTuple):
    file: Path
    output: Path
    model: Path | None
    speeds: Sequence[Path]
    at: object
    tables: TableOptions
    lists: FacilityLists | None  # None keeps the file's lists.
    keep_speeds: bool = False  # Change the facilities alone.

    def check(self) -> None:
        if self.keep_speeds and (self.model or self.speeds or self.at is not None):
            raise BuildError("--keep-speeds cannot be combined with --model, --speeds or --at")
        if self.keep_speeds and self.lists is None:
            raise BuildError("--keep-speeds changes the facilities alone; give --facilities")

    def read_sources(self) -> SpeedSources:
        self.check()
        return read_speed_sources(self.model, self.speeds, self.at, self.tables)

    def is_in_place(self) -> bool:
        return self.output.resolve() == self.file.resolve()


def _with_lists(draft: Draft, stored: Stored, lists: FacilityLists) -> Draft:
    """Replace the user's lists of facilities, with the same result as a fresh build."""
    if not len(stored.catalogue.ledger):
        raise BuildError(too_old_for("new lists of facilities"))
    mapped, custom, outdated = read_ledger(stored.catalogue)
    own = read_lists(lists, custom)
    if own.map_frames:
        raise BuildError(
            "a frame of OSMnx features is part of the map, so it needs a new build; "
            "give it a label column to use it as a list of your own"
        )
    attached = attach(stored.network, mapped, stored.info.metric, own)
    left_out = {why: count for why, count in stored.info.left_out.items() if why != OFF_ROAD}
    info = draft.meta["info"] | {
        "counts": draft.meta["info"]["counts"] | attached.counts,
        "left_out": left_out | attached.left_out,
        "warnings": [w for w in stored.info.warnings if w not in outdated] + attached.warnings,
    }
    others = {name: each for name, each in draft.arrays.items() if section_of(name) != "facilities"}
    meta = draft.meta | {"info": info}
    return draft._replace(sites=attached.sites, arrays=others | attached.arrays, meta=meta)


def _losses(job: UpdateJob, old: SpeedsInfo) -> list[str]:
    """Warn of speeds that go as a side effect. An update with no input is meant to drop them."""
    lost = [old.model] if old.model and not job.model else []
    if job.lists is not None:
        lost += old.feeds if not job.speeds else []
        lost += [f"the time {old.at}"] if old.at and job.at is None else []
    if not lost or (job.lists is None and not job.speeds and job.at is None):
        return []
    advice = "" if job.lists is None else ", or use --keep-speeds to change the facilities alone"
    return [
        f"the file's speeds from {', '.join(lost)} are gone; give them with each update{advice}"
    ]


def _weights(job: UpdateJob, stored: Stored, shape: Shape, sources: SpeedSources) -> Weights:
    old = stored.info.speeds
    if job.keep_speeds:
        times = stored.meta.get("times") or TripTimes().to_meta()
        return Weights(stored.network, stored.arrays["graph.binding_rules"], old, times)
    weights = weights_of(shape, stored.info.profile, stored.info.metric, sources)
    warnings = weights.info.warnings + _losses(job, old)
    return weights._replace(info=replace(weights.info, warnings=warnings))


def update_file(job: UpdateJob, sources: SpeedSources, progress: Progress) -> Info:
    progress("Reading the file", 0.05)
    stored = open_with_shape(job.file, "new speeds and facilities")
    shape = shape_of(stored)
    draft = draft_of(stored, shape)
    weights = _weights(job, stored, shape, sources)
    if job.lists is not None:
        progress("Placing the facilities", 0.15)
        draft = _with_lists(draft, stored, job.lists)
    del shape  # The weighing needs the memory.
    meta, arrays = weigh(
        draft, weights, lambda share: progress("Weighing the pieces", 0.2 + 0.7 * share)
    )
    progress("Writing the file", 0.9)
    if job.is_in_place() and container.version_of(job.file) != stored.info.version:
        raise BuildError(f"{job.file} was replaced during the update, and is kept; update it again")
    written = container.write(job.output, meta, arrays)
    progress("Writing the file", 1.0)
    return info_of(written)


def _stamp(path: Path) -> object:
    try:
        facts = path.stat()
    except OSError:
        return None
    return facts.st_ino, facts.st_size, facts.st_mtime_ns, facts.st_ctime_ns


def _ends_its_line(path: Path) -> bool | None:
    """Tell whether a text file ends with a line break. None is for any other kind of input."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                if not _NOT_LINES.match(file.read(64)):
                    file.seek(max(file.seek(0, os.SEEK_END) - 8, 0))
                    return bool(_LINE_END.search(file.read()))
    return None


class Watcher:
    """Each `step` polls the inputs once, and updates the file if anything has changed."""

    def __init__(self, job: UpdateJob) -> None:
        job.check()
        self._job = job
        given = job.lists.sources if job.lists else ()
        lists = [Path(each) for each in given if isinstance(each, str | os.PathLike)]
        self._inputs = [*filter(None, [job.model]), *job.speeds, *lists]
        self._model = SpeedModel()
        self._clock: MapClock | None = None
        self._set_clock()
        self._seen = self._stamps()
        self._tried: object = None  # The inputs, the file and the time of the last attempt.
        self._retry_at = math.inf
        self._failure = ""
        # A program writes a feed, and can end its line. A list or a model may never have done so.
        self._ended_lines = set(job.speeds)
        self._empty_since: dict[Path, float] = {}

    def _set_clock(self) -> None:
        stored = open_with_shape(self._job.file, "new speeds and facilities")
        if self._job.at is not None:
            self._clock = MapClock(stored.network.streets, conditions_of(stored))

    def _stamps(self) -> list[object]:
        return [_stamp(path) for path in self._inputs]

    def _version(self) -> str | None:
        try:
            return version_of(self._job.file)
        except OracleError:
            return None

    def _timing(self, at: object) -> object:
        """Return what depends on the time: the model's hour factor, and which conditions hold."""
        if self._clock is None:
            return None
        moment = moment_of(at, self._clock.zone)
        return self._model.hour_factor(moment), self._clock.holding(moment).tobytes()

    def _check_whole(self) -> None:
        """Refuse an input that lacks its final line break, as a truncated row may parse."""
        for path in self._inputs:
            if is_ended := _ends_its_line(path):
                self._ended_lines.add(path)
            elif is_ended is False and path in self._ended_lines - self._empty_since.keys():
                raise BuildError(
                    f"{path} seems half-written: it does not end with a line break, as it must"
                )

    def _is_newly_empty(self) -> bool:
        """Tell whether a feed has been empty for too short a time to mean it."""
        now, since = time.monotonic(), self._empty_since
        self._empty_since = {
            path: since.get(path, now) for path in self._job.speeds if is_blank(path)
        }
        return any(now - start < EMPTY_S for start in self._empty_since.values())

    def _update(self, stamps: list[object], version: str | None) -> Info | None:
        self._check_whole()
        sources = self._job.read_sources()
        if self._stamps() != stamps:
            return None
        if self._clock:
            self._set_clock()  # The file may have been built anew.
        self._model = sources.model
        at = self._clock and moment_of(self._job.at, self._clock.zone)
        info = update_file(self._job, sources._replace(at=at), lambda stage, share: None)
        self._tried = stamps, info.version if self._job.is_in_place() else version, self._timing(at)
        return info

    def step(self) -> Info | OracleError | None:
        """Return the new file's Info, a new error, or None if there is nothing to report."""
        before, self._seen = self._seen, self._stamps()
        version = self._version()
        state = self._seen, version, self._timing(self._job.at)
        is_retry = state == self._tried
        is_unsettled = self._is_newly_empty() or self._seen != before
        if is_unsettled or (is_retry and time.monotonic() < self._retry_at):
            return None
        self._tried, self._retry_at = state, math.inf
        try:
            return self._update(self._seen, version)
        except (OracleError, MemoryError) as error:
            failure = error if isinstance(error, OracleError) else BuildError("out of memory")
            is_news, self._failure = not is_retry or str(failure) != self._failure, str(failure)
            self._retry_at = time.monotonic() + RETRY_S  # A disk may be full for a while.
            return failure if is_news else None


def watch(job: UpdateJob) -> Iterator[Info | OracleError]:
    watcher = Watcher(job)
    while True:
        time.sleep(POLL_S)
        if (outcome := watcher.step()) is not None:
            release_memory()
            yield outcome
