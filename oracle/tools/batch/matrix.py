"""A row for each source and target of two tables. Only the targets are held in memory."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from oracle import _limits as limits
from oracle._errors import InvalidRequestError, QueryError
from oracle._facade import Oracle
from oracle.kernels.arrays import I64
from oracle.query import checks
from oracle.query.checks import HEADING_SPREAD
from oracle.query.facility_sets import FacilitySet
from oracle.query.matrix import price
from oracle.query.matrix_ends import Ends, ends_of_facilities, ends_of_points
from oracle.query.placing import Points
from oracle.query.terms import Terms
from oracle.tools.batch.cluster import Job, run_jobs
from oracle.tools.tables.fields import POINTS
from oracle.tools.tables.output.columns import Coded, Column
from oracle.tools.tables.output.writer import TableWriter, check_output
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
        self.failures = (self.failures + later.failures)[:_FAILURES_KEPT]


class _Unplaced(NamedTuple):
    """Some points of a table, not yet on the roads."""

    ids: list[str]
    nodes: I64
    degrees: Any  # per point: lat, lon and heading, each NaN if it has none
    problems: dict[int, QueryError]

    def part(self, start: int, stop: int) -> "_Unplaced":
        problems = {at - start: why for at, why in self.problems.items() if start <= at < stop}
        return _Unplaced(
            self.ids[start:stop], self.nodes[start:stop], self.degrees[start:stop], problems
        )

    def points(self) -> Points:
        heading = self.degrees[:, 2]
        spread = np.column_stack([heading, np.full(len(heading), HEADING_SPREAD)])
        degrees = np.ascontiguousarray(self.degrees[:, :2])
        return Points(self.nodes, degrees, None if np.isnan(heading).all() else spread)


class _Named(NamedTuple):
    ids: list[str]
    ends: Ends

    def summary(self, side: str) -> MatrixSummary:
        errors = sorted(self.ends.errors.items())
        named = [f"{side} {self.ids[at]}: {error}" for at, error in errors[:_FAILURES_KEPT]]
        return MatrixSummary(failed=len(errors), failures=named)


def _blocks(table: Table) -> Iterator[_Unplaced]:
    """Name each point by its `id`, or else by its place among the rows."""
    done = 0
    for block in table.blocks:
        node, lat, lon, heading, problems, remarks = read_point_columns(table, block)
        problems = remarks | problems  # A matrix has no column for a remark.
        given = (
            cells_of(block.columns[table.roles["id"]]) if "id" in table.roles else [""] * len(lat)
        )
        ids = [cell_text(cell).strip() or str(done + at) for at, cell in enumerate(given, 1)]
        degrees = np.column_stack(
            [lat, lon, np.full(len(lat), np.nan) if heading is None else heading]
        )
        node[list(problems)], degrees[list(problems)] = np.iinfo(np.int64).min, np.nan
        errors: dict[int, QueryError] = {
            at: InvalidRequestError(why) for at, why in problems.items()
        }
        yield _Unplaced(ids, node, degrees, errors)
        done += len(ids)


def _all_rows(table: Table) -> _Unplaced:
    blocks: list[_Unplaced] = []
    problems: dict[int, QueryError] = {}
    count = 0
    for block in _blocks(table):
        problems.update({count + at: why for at, why in block.problems.items()})
        count += len(block.ids)
        advice = "split them, as only the sources are streamed"
        checks.at_most("the number of targets", count, limits.MAX_TABLE_TARGETS, advice)
        blocks.append(block)
    if not count:
        raise TableError(f"{table.name} lists no points")
    ids = [each for block in blocks for each in block.ids]
    nodes = np.concatenate([block.nodes for block in blocks])
    return _Unplaced(ids, nodes, np.concatenate([block.degrees for block in blocks]), problems)


class _Shared(NamedTuple):
    """What every job shares. It can be sent to a worker."""

    oracle: Oracle
    terms: Terms
    labels: Sequence[str | None]  # of the sources and of the targets
    drops_empty: bool

    def facilities(self, side: int) -> FacilitySet | None:
        label, direction = self.labels[side], "to" if side else "from"
        return None if label is None else self.oracle._options.labelled(label, direction)

    def placed(self, rows: _Unplaced, side: int) -> _Named:
        placer, against = self.oracle._questions.placer, self.facilities(1 - side)
        ends = ends_of_points(
            placer, rows.points(), rows.problems, side == 0, self.terms.max_snap_m, against
        )
        return _Named(rows.ids, ends)


def _named_facilities(wanted: FacilitySet, members: Any) -> _Named:
    ends = ends_of_facilities(wanted, members)
    return _Named([each.id for each in ends.facilities or ()], ends._replace(facilities=None))


def _write_block(
    question: _Shared, given: _Unplaced | _Named, targets: _Named, writer: TableWriter
) -> MatrixSummary:
    sources = given if isinstance(given, _Named) else question.placed(given, 0)
    questions, summary = question.oracle._questions, sources.summary("source")
    own, other, *_ = price(questions, sources.ends, targets.ends, question.terms, bounded=False)
    units = [] if other is None else [own, other] if questions.by_time else [other, own]
    is_reached = np.isfinite(own).ravel()
    cells = np.flatnonzero(is_reached) if question.drops_empty else np.arange(own.size)
    for start in range(0, len(cells), _ROWS_PER_WRITE):
        row, column = np.divmod(cells[start : start + _ROWS_PER_WRITE], own.shape[1])
        costs = [each[row, column] for each in (own, *units)]
        names = _coded(row, sources.ids), _coded(column, targets.ids)
        writer.write([*names, *(np.where(np.isinf(each), np.nan, each) for each in costs)])
    summary.sources, summary.rows = len(own), len(cells)
    summary.without_cost = own.size - int(is_reached.sum())
    return summary


def _coded(indexes: I64, ids: list[str]) -> Coded:
    first = int(indexes.min())
    return Coded(indexes - first, ids[first : int(indexes.max()) + 1])


def _sources_per_job(terms: Terms, target_count: int) -> int:
    usual, most = (cells // max(target_count, 1) for cells in _CELLS_PER_JOB)
    if terms.searched or terms.details:
        usual = 0
    return max(min(max(usual, _FEWEST_SOURCES), most), 1)


def _parts_of_table(table: Table, step: int) -> Iterator[tuple[_Unplaced, float]]:
    """Yield `step` rows at a time, each with the share of the table that is done after them."""
    before = 0.0
    # A reader takes in several blocks at once, and one block can be many jobs.
    for after, blocks in groupby(_blocks(table), lambda _: table.share_read()):
        while held := list(islice(blocks, _BLOCKS_HELD)):
            count, done = sum(len(rows.ids) for rows in held), 0
            for rows in held:
                for start in range(0, len(rows.ids), step):
                    part = rows.part(start, start + step)
                    done += len(part.ids)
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
    check_output(output, sources, targets)
    labels = [
        text.removeprefix(LABEL_PREFIX) if text.startswith(LABEL_PREFIX) else None
        for text in map(str, (sources, targets))
    ]
    terms = oracle._options.terms(**options)
    question = _Shared(oracle, terms, labels, options.get("max_cost") is not None)
    warnings: list[str] = []
    if wanted := question.facilities(1):
        across = _named_facilities(wanted, wanted.members)
    else:
        with open_table(targets, table_options, _FIELDS) as table:
            across, warnings = question.placed(_all_rows(table), 1), table.warnings
    total, step = across.summary("target"), _sources_per_job(terms, len(across.ids))
    total.targets = len(across.ids)

    def parts_of_label(wanted: FacilitySet) -> Iterator[tuple[_Named, float]]:
        for start in range(0, count := len(wanted.members), step):
            some = _named_facilities(wanted, wanted.members[start : start + step])
            yield some, min((start + step) / count, 1)

    def on_done(done: tuple[MatrixSummary, float]) -> None:
        total.add(done[0])
        progress(f"Priced {total.sources * total.targets:,} pairs", done[1])

    columns = [Column("source", "text"), Column("target", "text"), Column("cost", "number")]
    columns += [Column(name, "number") for name in ("duration_s", "distance_m") if terms.details]
    with ExitStack() as stack:
        parts: Iterator[tuple[_Unplaced | _Named, float]]
        if wanted := question.facilities(0):
            parts = parts_of_label(wanted)
        else:
            table = stack.enter_context(open_table(sources, table_options, _FIELDS))
            parts = _parts_of_table(table, step)
            stack.callback(lambda: warnings.extend(table.warnings))
        jobs: Iterator[Job[tuple[MatrixSummary, float]]] = (
            partial(_job, question, some, across, share) for some, share in parts
        )
        run_jobs(jobs, output, columns, on_done, scheduler=scheduler)
    total.warnings = list(dict.fromkeys(warnings))
    return total


def _job(
    question: _Shared,
    sources: _Unplaced | _Named,
    targets: _Named,
    share: float,
    writer: TableWriter,
) -> tuple[MatrixSummary, float]:
    return _write_block(question, sources, targets, writer), share
