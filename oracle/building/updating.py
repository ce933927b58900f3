"""Weighs an oracle file afresh, from the file alone."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from oracle._errors import BuildError
from oracle._info import Info
from oracle.building.facilities.attach import relist
from oracle.building.facilities.lists import ListOptions
from oracle.building.resources import Progress
from oracle.building.shape.shape import Shape, shape_of
from oracle.building.speeds.weighing import Draft, network_at, weigh
from oracle.building.speeds.weights import SpeedSources, read_sources, work_out
from oracle.store import container
from oracle.store.layout import (
    Stored,
    facility_arrays,
    info_of,
    lasting_arrays,
    open_file,
    section_of,
    too_old_for,
)
from oracle.tools.tables.table import TableOptions


class UpdateJob(NamedTuple):
    file: Path
    output: Path
    model: Path | None
    speeds: Sequence[Path]
    at: object
    facilities: Sequence[object] | None  # None keeps the user's lists.
    facility_label: str | None
    tables: TableOptions

    def read_sources(self) -> SpeedSources:
        return read_sources(self.model, self.speeds, self.at, self.tables)


def open_with_shape(path: Path, feature: str) -> Stored:
    stored = open_file(path)
    if "timed_left_out" not in stored.meta:
        raise BuildError(f"{path}: {too_old_for(feature)}")
    return stored


def draft_of(stored: Stored, shape: Shape) -> Draft:
    return Draft(shape.pieces, shape.drawing, stored.sites, lasting_arrays(stored), stored.meta)


def _relisted(draft: Draft, stored: Stored, lists: Sequence[object], options: ListOptions) -> Draft:
    attached, left_out, warnings = relist(
        stored.catalogue, stored.network, stored.info, lists, options
    )
    info = draft.meta["info"]
    counts = info["counts"] | {"facilities": len(attached.kept), "labels": len(attached.label_sets)}
    info = info | {"counts": counts, "left_out": left_out, "warnings": warnings}
    others = {name: each for name, each in draft.arrays.items() if section_of(name) != "facilities"}
    return draft._replace(
        sites=attached.sites,
        arrays=others | facility_arrays(attached.sites, attached.records),
        meta=draft.meta | {"info": info},
    )


def update_file(job: UpdateJob, sources: SpeedSources, progress: Progress) -> Info:
    progress("Reading the file", 0.05)
    stored = open_with_shape(job.file, "new speeds and facilities")
    shape = shape_of(stored)
    draft = draft_of(stored, shape)
    weights = work_out(shape, stored.info.profile, sources)
    if job.facilities is not None:
        progress("Placing the facilities", 0.15)
        options = ListOptions(label=job.facility_label, table=job.tables)
        draft = _relisted(draft, stored, job.facilities, options)
    network = network_at(shape, stored.info.metric, weights)
    del shape  # The weighing needs the memory.
    meta, arrays = weigh(
        draft, network, weights, lambda share: progress("Weighing the pieces", 0.2 + 0.7 * share)
    )
    progress("Writing the file", 0.9)
    in_place = job.output.resolve() == job.file.resolve()
    if in_place and container.version_of(job.file) != stored.info.version:
        raise BuildError(f"{job.file} was replaced during the update, and is kept; update it again")
    written = container.write(job.output, meta, arrays)
    progress("Writing the file", 1.0)
    return info_of(written)
