"""The nearest facilities for every row of a table, in constant memory."""

import csv
import re
import secrets
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import orjson

from oracle import Answer, InvalidRequestError, Oracle, Point, QueryError, TooLargeError
from oracle.query.limits import MAX_RESULTS
from oracle.tables.cells import read_point
from oracle.tables.reader import open_table
from oracle.tables.table import Row, Table, TableError, cell_text

CHUNK_ROWS = 2_000
_SEPARATORS = {".csv": ",", ".txt": ",", "": ",", ".tsv": "\t"}
_GEOJSON_SUFFIXES = (".geojson", ".json")
_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")  # Excel takes full-width signs too.
_SIGNED_NUMBER = re.compile(r"\s*[+-][\d.,\s°'\"]*(?:[eE][+-]?\d+)?")

Ask = Callable[[list[Point]], Sequence[Answer | QueryError]]


@dataclass
class Summary:
    answered: int = 0
    out_of_reach: int = 0
    failed: int = 0
    first_failure: str | None = None
    warnings: list[str] = field(default_factory=list)


class _Line(NamedTuple):
    """One row of the output."""

    cells: list[object]
    added: dict[str, object]
    position: tuple[float, float] | None  # lon, lat


def run_batch(
    oracle: Oracle,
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
    suffix = output.suffix.lower()
    if suffix not in _SEPARATORS and suffix not in _GEOJSON_SUFFIXES:
        raise InvalidRequestError(f"the output {output} must end in .csv, .tsv or .geojson")

    def ask(chunk: list[Point]) -> Sequence[Answer | QueryError]:
        return oracle.nearest_many(chunk, labels, **options)

    ask([Point()])  # A wrong label or option raises here, and is not blamed on the rows.
    chunk_rows = min(CHUNK_ROWS, MAX_RESULTS // options.get("k", 1))
    with open_table(points) as table, _replacing(output) as file:
        summary = Summary(warnings=table.warnings)

        def lines() -> Iterator[_Line]:
            while rows := list(islice(table.rows, chunk_rows)):
                yield from _answer_rows(table, rows, ask, summary)
                progress(f"Answered to {table.row_word} {rows[-1].number:,}", table.share_read())

        names = _added_names(table, oracle.info.metric, options)
        if suffix in _GEOJSON_SUFFIXES:
            _write_geojson(file, table.columns, names, lines())
        else:
            _write_delimited(file, table.columns, names, lines(), _SEPARATORS[suffix])
    return summary


def _added_names(table: Table, metric: str, options: dict[str, Any]) -> dict[str, str]:
    """Return the added columns, each with a name that the table does not have yet."""
    costs = ["duration_s" if metric == "time" else "distance_m"]
    if options.get("exact") or options.get("avoid"):
        costs = ["duration_s", "distance_m"]
    added = ["rank"] * (options.get("k", 1) > 1)
    added += ["facility_id", "facility_name", "facility_lat", "facility_lon"]
    added += [*costs, "snap_m", "error"]
    names = _distinct([*table.columns, *added])[len(table.columns) :]
    return dict(zip(added, names, strict=True))


def _distinct(names: list[str]) -> list[str]:
    taken: dict[str, str] = {}
    for name in names:
        free, number = name, 1
        while free.casefold() in taken:
            number += 1
            free = f"{name}_{number}"
        taken[free.casefold()] = free
    return list(taken.values())


def _answer_rows(table: Table, rows: list[Row], ask: Ask, summary: Summary) -> Iterator[_Line]:
    parsed = [_point_or_reason(table, row) for row in rows]
    answers = iter(_ask_within_limits(ask, [point for point in parsed if isinstance(point, Point)]))
    for row, point in zip(rows, parsed, strict=True):
        answer = next(answers) if isinstance(point, Point) else point
        position = _position(point, answer)
        if not isinstance(answer, Answer):
            summary.failed += 1
            where = f"{table.row_word} {row.number}"
            summary.first_failure = summary.first_failure or f"{where}: {answer}"
            yield _Line(row.cells, {"error": str(answer)}, position)
        elif not answer.results:
            summary.out_of_reach += 1
            added = {"snap_m": answer.point.snap_m, "error": "no facility in reach"}
            yield _Line(row.cells, added, position)
        else:
            summary.answered += 1
            yield from (_Line(row.cells, added, position) for added in _results(answer))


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


def _as_text(value: object) -> object:
    """Keep a spreadsheet from running text as a formula."""
    if isinstance(value, str) and (
        value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r", "\n"))
    ):
        return f"'{value}"
    return value


def _own_cell(cell: object) -> object:
    """Guard a cell of the input too, but leave its negative numbers as they are."""
    text = cell_text(cell)
    return text if _SIGNED_NUMBER.fullmatch(text) else _as_text(text)


def _write_delimited(
    file: TextIO, columns: list[str], names: dict[str, str], lines: Iterable[_Line], separator: str
) -> None:
    writer = csv.writer(file, delimiter=separator)
    writer.writerow([*map(_own_cell, columns), *names.values()])
    for cells, added, _ in lines:
        writer.writerow([*map(_own_cell, cells), *[_as_text(added.get(key)) for key in names]])


def _write_geojson(
    file: TextIO, columns: list[str], names: dict[str, str], lines: Iterable[_Line]
) -> None:
    keys = _distinct([column or "column" for column in columns])
    file.write('{"type":"FeatureCollection","features":[')
    for number, (cells, added, position) in enumerate(lines):
        properties = dict(zip(keys, cells, strict=True))
        properties.update((name, added.get(key)) for key, name in names.items())
        geometry = position and {"type": "Point", "coordinates": position}
        feature = {"type": "Feature", "geometry": geometry, "properties": properties}
        file.write((",\n" if number else "\n") + _json(feature))
    file.write("\n]}\n")


def _json(feature: dict[str, Any]) -> str:
    try:
        return orjson.dumps(feature, default=str).decode()
    except orjson.JSONEncodeError:  # A number beyond 64 bits, or half a surrogate pair.
        texts = {
            key.encode(errors="replace").decode(): cell_text(cell).encode(errors="replace").decode()
            for key, cell in feature["properties"].items()
        }
        return orjson.dumps(feature | {"properties": texts}).decode()


@contextmanager
def _replacing(path: Path) -> Iterator[TextIO]:
    if path.exists() and not path.is_file():
        raise TableError(f"cannot write {path}: it is not a regular file")
    draft = path.parent / f".{path.name}.{secrets.token_hex(4)}.part"
    try:
        with draft.open("x", encoding="utf-8", errors="replace", newline="") as file:
            yield file
        draft.replace(path)
    except OSError as error:
        raise TableError(f"cannot write {path}: {error.strerror}") from error
    finally:
        if draft.exists():
            draft.unlink()
