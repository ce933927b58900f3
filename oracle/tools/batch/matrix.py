"""A row for each source and target of two tables. Only the targets are held in memory."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, compress, groupby, islice
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from oracle import _limits as limits
from oracle._errors import QueryError
from oracle._facade import Oracle
from oracle._values import Facility
from oracle.kernels.arrays import I32, I64, read_only
from oracle.query import checks
from oracle.query.engine import Engine
from oracle.query.matrix import (
    MatrixSide,
    price,
    side_of_facilities,
    side_of_points,
    targets_of_labels,
)
from oracle.query.options import MatrixTableOptions
from oracle.query.points import Points
from oracle.query.targets.sets import Targets
from oracle.tools.batch.cluster import Job, run_jobs
from oracle.tools.batch.nearest import options_for_jobs, points_of_table
from oracle.tools.tables.fields import POINTS
from oracle.tools.tables.output.columns import Coded, Column
from oracle.tools.tables.output.writer import TableWriter
from oracle.tools.tables.points import LABEL_PREFIX, read_point_columns
from oracle.tools.tables.reader import open_table
from oracle.tools.tables.table import Table, TableError, TableOptions, cell_text, cells_of

_CELLS_PER_JOB = 1_000_000, 16_000_000  # as a rule, and at most
_FEWEST_SOURCES = 64  # Fewer do not repay a job's look at all the targets.
_ROWS_PER_WRITE = 100_000
_BLOCKS_HELD = 16
_FAILURES_KEPT = 10
_FIELDS = POINTS._replace(max_rows=sys.maxsize)


@dataclass
class MatrixSummary:
    sources: int = 0
    targets: int = 0
    rows: int = 0
    without_cost: int = 0  # pairs
    failed: int = 0  # points
    failures: list[str] = field(default_factory=list)  # the first few
    warnings: list[str] = field(default_factory=list)

    def add(self, later: "MatrixSummary") -> None:
        self.sources += later.sources
        self.rows += later.rows
        self.without_cost += later.without_cost
        self.failed += later.failed
        self.warnings = (self.warnings + later.warnings)[: 2 * _FAILURES_KEPT]
        self.failures = (self.failures + later.failures)[:_FAILURES_KEPT]


class _Named(NamedTuple):
    """Some sources or targets with their ids, on the roads or not yet."""

    ids: list[str]
    points: Points | MatrixSide


def _failures(ids: list[str], side: MatrixSide, word: str) -> MatrixSummary:
    errors = sorted(side.errors.items())
    named = [f"{word} {ids[at]}: {error}" for at, error in errors[:_FAILURES_KEPT]]
    notes = list(islice(side.address_notes(), _FAILURES_KEPT))
    warnings = [f"{word} {ids[at]}: {note}" for at, note in notes]
    return MatrixSummary(failed=len(errors), failures=named, warnings=warnings)


def _blocks(engine: Engine, table: Table) -> Iterator[tuple[list[str], Points]]:
    """Name each point by its `id`, or else by its place among the rows."""
    done = 0
    for block in table.blocks:
        columns, count = read_point_columns(table, block), len(block.numbers)
        # A matrix has no column for a remark, so its row fails.
        columns = columns._replace(problems=columns.remarks | columns.problems)
        given = cells_of(block.columns[table.roles["id"]]) if "id" in table.roles else [""] * count
        ids = [cell_text(cell).strip() or str(done + at) for at, cell in enumerate(given, 1)]
        yield ids, points_of_table(engine, columns)
        done += count


def _all_rows(engine: Engine, table: Table) -> _Named:
    ids: list[str] = []
    errors: dict[int, QueryError] = {}
    addresses, blocks = {}, []
    for names, points in _blocks(engine, table):
        addresses.update({len(ids) + at: found for at, found in points.addresses.items()})
        errors.update({len(ids) + at: why for at, why in points.errors.items()})
        ids += names
        advice = "split them, as only the sources are streamed"
        checks.at_most("the number of targets", len(ids), limits.MAX_TABLE_TARGETS, advice)
        blocks.append(points.rows)
    if not ids:
        raise TableError(f"{table.name} lists no points")
    return _Named(ids, Points(read_only(np.concatenate(blocks)), errors, addresses))


def _named_facilities(targets: Targets, members: I32) -> _Named:
    side = side_of_facilities(targets, members)
    ids = [each.id for each in cast("Sequence[Facility]", side.given)]
    return _Named(ids, side._replace(given=()))


class _Pricer:
    """What every job shares. It can be sent to a worker."""

    def __init__(self, oracle: Oracle, labels: list[str | None], options: dict[str, Any]) -> None:
        self._arguments = oracle, labels, options
        self.question = oracle._questions.read(MatrixTableOptions, options)
        self.labelled = targets_of_labels(self.question, labels)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Pricer, self._arguments

    def placed(self, points: Points | MatrixSide, side: int) -> MatrixSide:
        if isinstance(points, MatrixSide):
            return points
        # An array that was sent to a worker is writable again.
        points = Points(read_only(points.rows), points.errors, points.addresses)
        return side_of_points(self.question, points, side == 0, self.labelled[1 - side])

    def write(
        self,
        sources: _Named,
        targets: _Named,
        by_address: Sequence[bool],
        share: float,
        writer: TableWriter,
    ) -> tuple[MatrixSummary, float]:
        question = self.question
        sides = self.placed(sources.points, 0), self.placed(targets.points, 1)
        own, other, *_ = price(question, *sides, bounded=False)
        units = [] if other is None else [own, other] if question.engine.by_time else [other, own]
        is_reached, keeps_all = np.isfinite(own).ravel(), question.options["max_cost"] is None
        cells = np.arange(own.size) if keeps_all else np.flatnonzero(is_reached)
        for start in range(0, len(cells), _ROWS_PER_WRITE):
            row, column = np.divmod(cells[start : start + _ROWS_PER_WRITE], own.shape[1])
            costs = [each[row, column] for each in (own, *units)]
            names = _coded(row, sources.ids), _coded(column, targets.ids)
            costs = [np.where(np.isinf(each), np.nan, each) for each in costs]
            matches = compress(map(_matches, sides, (row, column)), by_address)
            writer.write([*names, *costs, *chain.from_iterable(matches)])
        summary = _failures(sources.ids, sides[0], "source")
        summary.sources, summary.rows = len(own), len(cells)
        summary.without_cost = own.size - int(is_reached.sum())
        return summary, share


def _coded(indexes: I64, ids: list[str]) -> Coded:
    first = int(indexes.min())
    return Coded(indexes - first, ids[first : int(indexes.max()) + 1])


def _matches(side: MatrixSide, indexes: I64) -> Iterator[Coded]:
    """Yield the text and the kind of what some points' addresses were taken to mean."""
    if isinstance(side.given, Points) and side.given.addresses:
        found = [each.address for each in side.given.addresses.values()]
        codes = np.full(len(side.delay), -1)
        codes[list(side.given.addresses)] = range(len(found))
    else:
        found, codes = [], np.full(len(side.delay), -1)
    yield Coded(codes[indexes], [each.text for each in found])
    yield Coded(codes[indexes], [each.kind for each in found])


def _sources_per_job(is_traced: bool, target_count: int) -> int:
    usual, most = (cells // max(target_count, 1) for cells in _CELLS_PER_JOB)
    return max(min(max(0 if is_traced else usual, _FEWEST_SOURCES), most), 1)


def _parts_of_label(targets: Targets, step: int) -> Iterator[tuple[_Named, float]]:
    members = targets.members
    for start in range(0, len(members), step):
        share = min((start + step) / len(members), 1)
        yield _named_facilities(targets, members[start : start + step]), share


def _parts_of_table(engine: Engine, table: Table, step: int) -> Iterator[tuple[_Named, float]]:
    """Yield `step` rows at a time, each with the share of the table that is done after them."""
    before = 0.0
    # A reader takes in several blocks at once, and one block can be many jobs.
    for after, blocks in groupby(_blocks(engine, table), lambda _: table.share_read()):
        while held := list(islice(blocks, _BLOCKS_HELD)):
            count, done = sum(len(ids) for ids, _ in held), 0
            for ids, points in held:
                for start in range(0, len(ids), step):
                    rows = np.arange(start, min(start + step, len(ids)))
                    done += len(rows)
                    part = _Named(ids[start : start + step], points.take(rows))
                    yield part, before + (after - before) * done / count
            before = after


def run_matrix(
    oracle: Oracle,
    sources: Path,
    targets: Path,
    output: Path,
    *,
    progress: Callable[[str, float], None] = lambda stage, share: None,
    table_options: TableOptions | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> MatrixSummary:
    """Write the table, or raise and leave `output` as it was. Either side may be `label:NAME`.

    With `max_cost`, a pair that has no cost has no row either.
    """
    labels = [
        text.removeprefix(LABEL_PREFIX) if text.startswith(LABEL_PREFIX) else None
        for text in map(str, (sources, targets))
    ]
    pricer = _Pricer(oracle, labels, options_for_jobs(options, output, sources, targets))
    engine, warnings, by_address = oracle._engine, pricer.question.warnings(), [False, False]
    if labelled := pricer.labelled[1]:
        across = _named_facilities(labelled, labelled.members)
    else:
        with open_table(targets, table_options, _FIELDS) as table:
            across, by_address[1] = _all_rows(engine, table), table.is_by_address
        warnings += table.warnings
    across = _Named(across.ids, side := pricer.placed(across.points, 1))
    total = _failures(across.ids, side, "target")
    total.targets = len(across.ids)
    step = _sources_per_job(pricer.question.is_traced, total.targets)

    def on_done(done: tuple[MatrixSummary, float]) -> None:
        total.add(done[0])
        progress(f"Priced {total.sources * total.targets:,} pairs", done[1])

    columns = [Column("source", "text"), Column("target", "text"), Column("cost", "number")]
    if pricer.question.options["details"]:
        columns += Column("duration_s", "number"), Column("distance_m", "number")
    with ExitStack() as stack:
        if labelled := pricer.labelled[0]:
            parts = _parts_of_label(labelled, step)
        else:
            table = stack.enter_context(open_table(sources, table_options, _FIELDS))
            parts, by_address[0] = _parts_of_table(engine, table, step), table.is_by_address
            stack.callback(lambda: warnings.extend(table.warnings))
        for side_name in compress(("source", "target"), by_address):
            columns += Column(f"{side_name}_match", "text"), Column(f"{side_name}_kind", "text")
        jobs: Iterator[Job[tuple[MatrixSummary, float]]] = (
            partial(pricer.write, some, across, by_address, share) for some, share in parts
        )
        run_jobs(jobs, output, columns, on_done, scheduler=scheduler)
    total.warnings = list(dict.fromkeys(warnings + total.warnings))
    return total
