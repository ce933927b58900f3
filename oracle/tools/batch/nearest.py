"""The nearest facilities for every row of a table or a frame, in constant memory."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import orjson

from oracle import _limits as limits
from oracle._errors import InvalidRequestError, QueryError, TooLargeError
from oracle._facade import Oracle
from oracle.graph.locate import LAT, LON, SNAP_M, WHERE_COLUMNS
from oracle.kernels.arrays import F64, I64
from oracle.query.engine import Engine
from oracle.query.options import MOMENTS, NearestOptions, Texts, is_now
from oracle.query.points import Points, points_in_columns, points_with_texts
from oracle.query.results import NO_FACILITY, Results, joined, rank
from oracle.tools.batch.cluster import Job, run_jobs
from oracle.tools.tables.fields import POINTS, Request
from oracle.tools.tables.geojson import read_areas
from oracle.tools.tables.originals import own_columns, shapes_in_degrees, shapes_taken, taken
from oracle.tools.tables.output.columns import Coded, Column, Values, distinct
from oracle.tools.tables.output.writer import TableWriter, check_output, holds_shapes
from oracle.tools.tables.points import PointColumns, open_points, read_point_columns
from oracle.tools.tables.reader import completed, is_parquet
from oracle.tools.tables.table import Block, Table, TableOptions

NOTHING_IN_REACH = "no facility in reach"
_SEARCHED_AT_ONCE = 512  # Results. The searches of one call share a limit on their work.
_MAX_LIGHT_K = 10
_STRIPS_PER_DEGREE = 200
_FACILITY_COLUMNS = [
    Column("facility_id", "text"),
    Column("facility_name", "text"),
    Column("facility_lat", "number"),
    Column("facility_lon", "number"),
]
MATCH_COLUMNS = [
    Column("match", "text"),
    Column("match_kind", "text"),
    Column("match_lat", "number"),
    Column("match_lon", "number"),
    Column("match_radius_m", "number"),
]
if TYPE_CHECKING:
    from oracle.tools.tables.arrow import Dataset

_FIELDS = POINTS._replace(max_rows=sys.maxsize)


@dataclass
class Summary:
    answered: int = 0
    out_of_reach: int = 0
    failed: int = 0
    first_failure: str | None = None
    warnings: list[str] = field(default_factory=list)
    first_out_of_reach: str | None = None

    def add(self, later: "Summary") -> None:
        self.answered += later.answered
        self.out_of_reach += later.out_of_reach
        self.failed += later.failed
        self.first_failure = self.first_failure or later.first_failure
        self.first_out_of_reach = self.first_out_of_reach or later.first_out_of_reach


class AnswerRows(NamedTuple):
    """A row for each result, and for each point that has none."""

    source: I64  # The index of each row's point.
    columns: list[Values]
    lat: F64  # Of the point, as given or else as its node has it.
    lon: F64
    summary: Summary
    first_failure: tuple[int, str] | None  # The point's index, and the reason.
    first_empty: tuple[int, str] | None


class _Gathered:
    """The results for some points, which are answered a few at a time and in any order."""

    def __init__(self, count: int, k: int) -> None:
        self.where = np.full((count, WHERE_COLUMNS), np.nan)
        self.columns = np.full((count, k), NO_FACILITY), *np.full((2, count, k), np.nan)
        self.errors: dict[int, str] = {}
        self.notes: dict[int, str] = {}

    def add(self, rows: I64, results: Results) -> None:
        self.where[rows] = results.where
        for whole, part in zip(self.columns, results.columns(), strict=True):
            whole[rows] = part
        self.errors |= {rows.item(at): str(error) for at, error in results.errors.items()}
        self.notes |= {rows.item(at): results.note(at) or "" for at in results.notes}


def points_of_table(engine: Engine, columns: PointColumns) -> Points:
    errors: dict[int, QueryError] = {
        row: InvalidRequestError(why) for row, why in columns.problems.items()
    }
    numbers = columns.node, columns.lat, columns.lon, columns.heading
    return points_in_columns(engine, numbers, errors, points_with_texts(columns.address))


def match_values(points: Points, rows: I64) -> dict[str, Values]:
    """Return what some points' addresses were taken to mean, for MATCH_COLUMNS."""
    found = [each and each.address for each in map(points.addresses.get, rows.tolist())]
    numbers = [(each.lat, each.lon, each.radius_m) if each else [np.nan] * 3 for each in found]
    values: tuple[Values, ...] = (
        [each and each.text for each in found],
        [each and each.kind for each in found],
        *np.array(numbers, np.float64).reshape(-1, 3).T.copy(),
    )
    return {column.name: each for column, each in zip(MATCH_COLUMNS, values, strict=True)}


def options_for_jobs(options: Mapping[str, Any], output: Path, *tables: Path) -> dict[str, Any]:
    """Read the files named in `avoid_areas`, and fix the moment that `now` means to every job."""
    options, files = dict(options), options.get("avoid_areas") or ()
    check_output(output, *tables, *files)
    options["avoid_areas"] = [area for path in files for area in read_areas(path)]
    return options | {name: datetime.now(UTC) for name in MOMENTS if is_now(options.get(name))}


def named_apart(own_names: Sequence[str], added: list[Column]) -> list[Column]:
    """Give each added column a name that the table does not have yet."""
    names = distinct([*own_names, *(column.name for column in added)])[len(own_names) :]
    return [column._replace(name=name) for column, name in zip(added, names, strict=True)]


def _coded(texts: dict[int, str], count: int) -> tuple[I64, list[str]]:
    """Return a code for each of some points, -1 if it has no text, and the distinct texts."""
    code_of = {text: code for code, text in enumerate(dict.fromkeys(texts.values()))}
    codes = np.full(count, -1, np.int64)
    codes[list(texts)] = [code_of[text] for text in texts.values()]
    return codes, list(code_of)


class Asker:
    """One question of `Oracle.nearest`, for any number of points. It can be sent to a worker."""

    def __init__(self, oracle: Oracle, label: Texts | None, options: Mapping[str, Any]) -> None:
        self._arguments = oracle, label, options
        self._question = question = oracle._questions.read(NearestOptions, options)
        self._targets, self._k = question.targets(label), question.options["k"]
        self.warnings = question.warnings() + ([self._targets.note] if self._targets.note else [])

    def __reduce__(self) -> tuple[Any, ...]:
        return Asker, self._arguments

    def columns(self, has_headings: bool, has_addresses: bool) -> list[Column]:
        """Return the columns that an answer adds to its row."""
        details, is_timed = self._question.options["details"], self._targets.hours is not None
        costs = ["duration_s" if self._question.engine.by_time else "distance_m"]
        if self._question.is_traced:
            costs = ["duration_s", "distance_m"]
        return [
            *MATCH_COLUMNS * has_addresses,
            *[Column("rank", "integer")] * (self._k > 1),
            *_FACILITY_COLUMNS,
            *[Column("facility_tags", "text")] * details,
            *[Column("open", "boolean")] * is_timed,
            *(Column(name, "number") for name in (*costs, "snap_m")),
            Column("error", "text"),
            *[Column("note", "text")] * (details or is_timed or has_headings or has_addresses),
        ]

    def is_light(self, has_headings: bool) -> bool:
        """Tell whether a block is answered quickly, in compiled code, and with few rows."""
        return self._k <= _MAX_LIGHT_K and not (self._question.is_traced or has_headings)

    def answers(self, columns: PointColumns) -> Iterator[AnswerRows]:
        """Answer in parts of a bounded size, in order. Even no points get one part."""
        points = points_of_table(self._question.engine, columns)
        step = limits.MAX_RESULTS // (self._k + self._question.options["offset"])
        for start in range(0, max(len(points.rows), 1), step):
            part = np.arange(start, min(start + step, len(points.rows)))
            found = self._find(some := points.take(part))
            for row in some.addresses:
                if note := some.note(row):
                    found.notes[row] = joined(note, found.notes.get(row)) or ""
            for index, remark in columns.remarks.items():
                if 0 <= (row := index - start) < step:
                    unused = f"{remark}, and was not used"
                    found.notes[row] = joined(unused, found.notes.get(row)) or ""
            yield self._rows(columns, some, part, found)

    def _find(self, points: Points) -> _Gathered:
        """Answer some of the points at a time. A group that takes too much work is halved."""
        count, found = len(points.rows), _Gathered(len(points.rows), self._k)
        is_searched = self._question.is_searched or points.has_headings()
        step = max(_SEARCHED_AT_ONCE // self._k if is_searched else count, 1)
        # Neighbours read the same parts of the file, which the processor then has at hand.
        strip = np.floor(points.rows["lat"] * _STRIPS_PER_DEGREE)
        order = np.argsort(360 * strip + points.rows["lon"])
        waiting = [order[start : start + step] for start in range(0, count, step)]
        while waiting:
            some = waiting.pop()
            try:
                found.add(some, rank(self._question, self._targets, points.take(some), finish=True))
            except TooLargeError as error:
                if len(some) == 1:
                    found.errors[some.item()] = str(error)
                else:
                    waiting += np.array_split(some, 2)
        return found

    def _rows(self, given: PointColumns, points: Points, part: I64, found: _Gathered) -> AnswerRows:
        """Give each result a row, and each point that has none a row with the reason."""
        (facilities, duration_s, distance_m), errors = found.columns, found.errors
        has_row = facilities != NO_FACILITY
        is_empty = ~np.isnan(found.where[:, LAT]) & ~has_row[:, 0]
        has_row[:, 0] = True
        point, place = np.nonzero(has_row)
        facility = facilities[has_row]
        is_result = facility != NO_FACILITY
        indexes, of_result = np.unique(facility[is_result], return_inverse=True)
        codes = np.full(len(point), -1, np.int64)
        codes[is_result] = of_result

        error_codes, error_texts = _coded(errors, len(part))
        error_codes[is_empty] = len(error_texts)
        note_codes, notes = _coded(found.notes, len(part))
        where = found.where[point]
        values: dict[str, Values] = {
            "rank": Coded(
                np.where(is_result, place, -1),
                np.arange(1, self._k + 1) + self._question.options["offset"],
            ),
            **{name: Coded(codes, each) for name, each in self._describe(indexes.tolist()).items()},
            **(match_values(points, point) if given.address is not None else {}),
            "duration_s": duration_s[has_row],
            "distance_m": distance_m[has_row],
            "snap_m": where[:, SNAP_M],
            "error": Coded(error_codes[point], [*error_texts, NOTHING_IN_REACH]),
            "note": Coded(note_codes[point], notes),
        }
        source, empty = part[point], np.flatnonzero(is_empty)
        lat, lon = (given.lat[source], given.lon[source])
        if given.address is not None:
            lat, lon = points.given_degrees()[point].T
        columns = self.columns(given.heading is not None, given.address is not None)
        return AnswerRows(
            source=source,
            columns=[values[column.name] for column in columns],
            lat=np.where(np.isnan(lat), where[:, LAT], lat),
            lon=np.where(np.isnan(lat), where[:, LON], lon),
            summary=Summary(len(part) - len(empty) - len(errors), len(empty), len(errors)),
            first_failure=(part[min(errors)], errors[min(errors)]) if errors else None,
            first_empty=(part[empty[0]], found.notes[empty[0]]) if len(empty) else None,
        )

    def _describe(self, indexes: list[int]) -> dict[str, Sequence[Any] | Any]:
        facilities = list(map(self._targets.offered.describe, indexes))
        catalogue = self._question.engine.stored.catalogue
        details = catalogue.details(indexes) if self._question.options["details"] else []
        return {
            "facility_id": [each.id for each in facilities],
            "facility_name": [each.name for each in facilities],
            "facility_lat": np.array([each.lat for each in facilities], np.float64),
            "facility_lon": np.array([each.lon for each in facilities], np.float64),
            "facility_tags": [orjson.dumps(each.tags).decode() for each in details],
            "open": list(map(self._targets.is_open, indexes)),
        }


def run_batch(
    oracle: Oracle,
    points: Path,
    output: Path,
    labels: Sequence[str] | None,
    *,
    progress: Callable[[str, float], None] = lambda stage, share: None,
    table_options: TableOptions | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> Summary:
    """Write the table with its answers, or raise and leave `output` as it was.

    The options are those of `Oracle.nearest`, but `avoid_areas` names GeoJSON files.
    """
    asker, total = (
        Asker(oracle, labels or None, options_for_jobs(options, output, points)),
        Summary(),
    )
    with open_points(points, oracle.facilities, table_options, _FIELDS) as table:
        keeps_shapes = holds_shapes(output)
        jobs, row_count = _jobs_by_block(asker, table, keeps_shapes), 0
        if scheduler is not None and is_parquet(points):
            from oracle.tools.tables.arrow import partitions, survey

            dataset = survey(points)
            request = Request(table.name, _FIELDS, table_options or TableOptions())
            jobs = (
                partial(_answer_partition, asker, request, each, keeps_shapes)
                for each in partitions(dataset)
            )
            row_count = sum(piece.row_count for piece in dataset.pieces)

        def on_done(summary: Summary) -> None:
            total.add(summary)
            done = total.answered + total.out_of_reach + total.failed
            progress(
                f"Answered {done:,} {table.row_word}s",
                done / row_count if row_count else table.share_read(),
            )

        run_jobs(
            jobs,
            output,
            _columns(table, asker),
            on_done,
            has_points=True,
            has_shapes=table.has_geometry,
            scheduler=scheduler,
            in_threads=asker.is_light("heading" in table.roles) and not table.is_by_address,
        )
    total.warnings = table.warnings + asker.warnings
    return total


def _columns(table: Table, asker: Asker) -> list[Column]:
    added = asker.columns("heading" in table.roles, table.is_by_address)
    return own_columns(table) + named_apart(table.columns, added)


def _jobs_by_block(asker: Asker, table: Table, keeps_shapes: bool) -> Iterator[Job[Summary]]:
    for block in table.blocks:
        rows = block._replace(shapes=shapes_in_degrees(table, block) if keeps_shapes else None)
        yield partial(_answer_block, asker, table.row_word, rows, read_point_columns(table, block))


def _answer_partition(
    asker: Asker, request: Request, dataset: "Dataset", keeps_shapes: bool, writer: TableWriter
) -> Summary:
    """Read some row groups where the job runs, so that their rows pass through no other machine."""
    from oracle.tools.tables.arrow import read_dataset

    total, table = Summary(), completed(read_dataset(request, dataset), request)
    for job in _jobs_by_block(asker, table, keeps_shapes):
        total.add(job(writer))
    return total


def _answer_block(
    asker: Asker, row_word: str, block: Block, points: PointColumns, writer: TableWriter
) -> Summary:
    def placed(first: tuple[int, str] | None) -> str | None:
        return None if first is None else f"{row_word} {block.numbers[first[0]]}: {first[1]}"

    total = Summary()
    for answers in asker.answers(points):
        own = block.columns
        if not np.array_equal(answers.source, np.arange(len(block.numbers))):
            own = [taken(column, answers.source) for column in own]
        shapes = shapes_taken(block.shapes or {}, answers.source)
        writer.write([*own, *answers.columns], lat=answers.lat, lon=answers.lon, shapes=shapes)
        answers.summary.first_failure = placed(answers.first_failure)
        answers.summary.first_out_of_reach = placed(answers.first_empty)
        total.add(answers.summary)
    return total
