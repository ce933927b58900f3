"""The nearest facilities for every row of a table, in constant memory."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any, Protocol

from oracle._errors import QueryError, TooLargeError
from oracle._info import Info
from oracle._limits import MAX_RESULTS
from oracle._values import Answer, Point
from oracle.tables.cells import read_point
from oracle.tables.fields import POINTS
from oracle.tables.reader import open_table
from oracle.tables.table import Row, Table
from oracle.tables.writing import OutputRow, distinct, replacing, writer_for

CHUNK_ROWS = 2_000

Ask = Callable[[list[Point]], Sequence[Answer | QueryError]]


@dataclass
class Summary:
    answered: int = 0
    out_of_reach: int = 0
    failed: int = 0
    first_failure: str | None = None
    warnings: list[str] = field(default_factory=list)


class Answering(Protocol):
    """What a batch needs of an `Oracle`."""

    @property
    def info(self) -> Info: ...

    @property
    def nearest_many(self) -> Callable[..., Sequence[Answer | QueryError]]: ...


def run_batch(
    oracle: Answering,
    points: Path,
    output: Path,
    labels: Sequence[str],
    *,
    progress: Callable[[str, float], None] = lambda stage, share: None,
    **options: Any,
) -> Summary:
    """Write the table with its answers, or raise and leave `output` as it was.

    The options are those of `Oracle.nearest`.
    """
    write = writer_for(output)

    def ask(chunk: list[Point]) -> Sequence[Answer | QueryError]:
        return oracle.nearest_many(chunk, labels, **options)

    ask([Point()])  # A wrong label or option raises here, and is not blamed on the rows.
    chunk_rows = min(CHUNK_ROWS, MAX_RESULTS // options.get("k", 1))
    with open_table(points, fields=POINTS) as table, replacing(output) as file:
        summary = Summary(warnings=table.warnings)

        def lines() -> Iterator[OutputRow]:
            while rows := list(islice(table.rows, chunk_rows)):
                yield from _answer_rows(table, rows, ask, summary)
                progress(f"Answered to {table.row_word} {rows[-1].number:,}", table.share_read())

        names = _added_names(table, oracle.info.metric, options)
        write(file, table.columns, names, lines())
    return summary


def _added_names(table: Table, metric: str, options: dict[str, Any]) -> dict[str, str]:
    """Return the added columns, each with a name that the table does not have yet."""
    costs = ["duration_s" if metric == "time" else "distance_m"]
    if options.get("exact") or options.get("avoid"):
        costs = ["duration_s", "distance_m"]
    added = ["rank"] * (options.get("k", 1) > 1)
    added += ["facility_id", "facility_name", "facility_lat", "facility_lon"]
    added += [*costs, "snap_m", "error"]
    names = distinct([*table.columns, *added])[len(table.columns) :]
    return dict(zip(added, names, strict=True))


def _answer_rows(table: Table, rows: list[Row], ask: Ask, summary: Summary) -> Iterator[OutputRow]:
    parsed = [_point_or_reason(table, row) for row in rows]
    answers = iter(_ask_within_limits(ask, [point for point in parsed if isinstance(point, Point)]))
    for row, point in zip(rows, parsed, strict=True):
        answer = next(answers) if isinstance(point, Point) else point
        position = _position(point, answer)
        if not isinstance(answer, Answer):
            summary.failed += 1
            where = f"{table.row_word} {row.number}"
            summary.first_failure = summary.first_failure or f"{where}: {answer}"
            yield OutputRow(row.cells, {"error": str(answer)}, position)
        elif not answer.results:
            summary.out_of_reach += 1
            added = {"snap_m": answer.point.snap_m, "error": "no facility in reach"}
            yield OutputRow(row.cells, added, position)
        else:
            summary.answered += 1
            yield from (OutputRow(row.cells, added, position) for added in _results(answer))


def _point_or_reason(table: Table, row: Row) -> Point | str:
    try:
        return read_point(table, row)
    except ValueError as error:
        return str(error)


def _ask_within_limits(ask: Ask, points: list[Point]) -> Sequence[Answer | QueryError]:
    """Searches have a work limit per call, so a chunk that passes it is asked in halves."""
    try:
        return ask(points) if points else []
    except TooLargeError as error:
        half = len(points) // 2
        if not half:
            return [error]
        return [*_ask_within_limits(ask, points[:half]), *_ask_within_limits(ask, points[half:])]


def _position(point: Point | str, answer: object) -> tuple[float, float] | None:
    if isinstance(point, Point) and point.lat is not None and point.lon is not None:
        return point.lon, point.lat
    return (answer.point.lon, answer.point.lat) if isinstance(answer, Answer) else None


def _results(answer: Answer) -> Iterator[dict[str, object]]:
    for rank, match in enumerate(answer.results, 1):
        yield {
            "rank": rank,
            "facility_id": match.facility.id,
            "facility_name": match.facility.name,
            "facility_lat": match.facility.lat,
            "facility_lon": match.facility.lon,
            "duration_s": match.duration_s,
            "distance_m": match.distance_m,
            "snap_m": answer.point.snap_m,
        }
