"""The nearest facilities for points in columns: the work of `nearest_frame` and of batches."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import orjson

from oracle import _limits as limits
from oracle._errors import TooLargeError
from oracle._values import Direction, UnknownHours
from oracle.graph.locate import LAT, LON, SNAP_M
from oracle.kernels.arrays import I64
from oracle.query.checks import HEADING_SPREAD
from oracle.query.notes import joined
from oracle.query.options import Texts, Time
from oracle.query.placing import Points
from oracle.query.questions import NO_FACILITY, Found, Questions
from oracle.tools.batch.answers import NOTHING_IN_REACH, AnswerRows, Summary
from oracle.tools.tables.output.columns import Coded, Column, Values
from oracle.tools.tables.points import PointColumns

_SEARCHED_AT_ONCE = 512  # Results. The searches of one call share a limit on their work.
_MAX_LIGHT_K = 10
_STRIPS_PER_DEGREE = 200
_FACILITY_COLUMNS = [
    Column("facility_id", "text"),
    Column("facility_name", "text"),
    Column("facility_lat", "number"),
    Column("facility_lon", "number"),
]


def _coded(texts: dict[int, str], count: int) -> tuple[I64, list[str]]:
    """Return a code for each of some points, -1 if it has no text, and the distinct texts."""
    distinct = {text: code for code, text in enumerate(dict.fromkeys(texts.values()))}
    codes = np.full(count, -1, np.int64)
    codes[list(texts)] = [distinct[text] for text in texts.values()]
    return codes, list(distinct)


class ColumnAsker:
    """One question, with the options of `Oracle.nearest`, to ask from any number of points."""

    def __init__(
        self,
        questions: Questions,
        label: Texts,
        *,
        direction: Direction = "to",
        open_at: Time | None = None,
        unknown_hours: UnknownHours = "keep",
        **options: Any,
    ) -> None:
        self._questions = questions
        self._terms = questions.options.terms(**options)
        self._wanted = questions.options.labelled(label, direction, open_at, unknown_hours)
        self.warnings = [f"skipped {each.id}: {each.detail}" for each in self._terms.skipped or ()]

    def columns(self, has_headings: bool) -> list[Column]:
        """Return the columns that an answer adds to its row."""
        terms, is_timed = self._terms, self._wanted.at_any_time is not None
        costs = ["duration_s" if self._questions.by_time else "distance_m"]
        if terms.searched or terms.details:
            costs = ["duration_s", "distance_m"]
        return [
            *[Column("rank", "integer")] * (terms.k > 1),
            *_FACILITY_COLUMNS,
            *[Column("facility_tags", "text")] * terms.details,
            *[Column("open", "boolean")] * is_timed,
            *(Column(name, "number") for name in (*costs, "snap_m")),
            Column("error", "text"),
            *[Column("note", "text")] * (terms.details or is_timed or has_headings),
        ]

    def is_light(self, has_headings: bool) -> bool:
        """Tell whether a block is answered quickly, in compiled code, and with few rows."""
        terms = self._terms
        return terms.k <= _MAX_LIGHT_K and not (terms.searched or terms.details or has_headings)

    def answers(self, points: PointColumns) -> Iterator[AnswerRows]:
        """Answer in parts of a bounded size, in order. Even no points get one part."""
        count, step = len(points.lat), limits.MAX_RESULTS // self._terms.k
        is_asked = np.ones(count, np.bool_)
        is_asked[list(points.problems)] = False
        for start in range(0, max(count, 1), step):
            part = np.arange(start, min(start + step, count))
            errors = {
                i: points.problems[start + i] for i in np.flatnonzero(~is_asked[part]).tolist()
            }
            found = self._nothing_found(len(part))
            for asked, some in self._find(points, part[is_asked[part]]):
                if isinstance(some, TooLargeError):
                    errors[asked.item() - start] = str(some)
                    continue
                for whole, column in zip(found, some, strict=True):
                    whole[asked - start] = (
                        column[:, : whole.shape[1]] if column.ndim == 2 else column
                    )
                lost = asked[~some.is_placed]
                errors.update(
                    zip((lost - start).tolist(), self._why_lost(points, lost), strict=True)
                )
            for index, remark in points.remarks.items():
                if start <= index < start + step:
                    found.note[index - start] = joined(
                        f"{remark}, and was not used", found.note[index - start]
                    )
            yield self._rows(points, part, found, errors)

    def _nothing_found(self, count: int) -> Found:
        shape = count, self._terms.k
        return Found(
            where=np.full((count, max(LAT, LON, SNAP_M) + 1), np.nan),
            is_placed=np.zeros(count, np.bool_),
            is_exact=np.zeros(count, np.bool_),
            facility=np.full(shape, NO_FACILITY, np.int64),
            duration_s=np.full(shape, np.nan),
            distance_m=np.full(shape, np.nan),
            note=np.full(count, None, object),
        )

    def _find(
        self, points: PointColumns, asked: I64
    ) -> Iterator[tuple[I64, Found | TooLargeError]]:
        """Yield some of the points at a time, with what was found. Too much work is halved."""
        terms = self._terms
        is_searched = terms.searched or points.heading is not None
        step = max(_SEARCHED_AT_ONCE // terms.k if is_searched else len(asked), 1)
        # Neighbours read the same parts of the file, which the processor then has at hand.
        strip = np.floor(points.lat[asked] * _STRIPS_PER_DEGREE)
        asked = asked[np.argsort(360 * strip + points.lon[asked])]
        waiting = [asked[start : start + step] for start in range(0, len(asked), step)]
        while waiting:
            some = waiting.pop()
            try:
                yield some, self._questions.find(_points(points, some), self._wanted, terms)
            except TooLargeError as error:
                if len(some) == 1:
                    yield some, error
                else:
                    waiting += np.array_split(some, 2)

    def _why_lost(self, points: PointColumns, lost: I64) -> Iterator[str]:
        placer, max_snap_m = self._questions.placer, self._terms.max_snap_m
        return map(str, placer.why_all_lost(_points(points, lost), max_snap_m, "the point"))

    def _rows(
        self, points: PointColumns, part: I64, found: Found, errors: dict[int, str]
    ) -> AnswerRows:
        """Give each result a row, and each point that has none a row with the reason."""
        has_row = found.facility != NO_FACILITY
        is_empty = found.is_placed & ~has_row[:, 0]
        has_row[:, 0] = True
        point, rank = np.nonzero(has_row)
        facility = found.facility[has_row]
        is_result = facility != NO_FACILITY
        indexes, of_result = np.unique(facility[is_result], return_inverse=True)
        codes = np.full(len(point), -1, np.int64)
        codes[is_result] = of_result

        error_codes, error_texts = _coded(errors, len(part))
        error_codes[is_empty] = len(error_texts)
        noted = np.flatnonzero(found.note.astype(np.bool_))
        note_codes, notes = _coded(
            dict(zip(noted.tolist(), found.note[noted], strict=True)), len(part)
        )
        where = np.where(found.is_placed[:, None], found.where, np.nan)[point]
        values: dict[str, Values] = {
            "rank": Coded(np.where(is_result, rank, -1), np.arange(1, self._terms.k + 1)),
            **{name: Coded(codes, each) for name, each in self._describe(indexes.tolist()).items()},
            "duration_s": found.duration_s[has_row],
            "distance_m": found.distance_m[has_row],
            "snap_m": where[:, SNAP_M],
            "error": Coded(error_codes[point], [*error_texts, NOTHING_IN_REACH]),
            "note": Coded(note_codes[point], notes),
        }
        source, empty = part[point], np.flatnonzero(is_empty)
        is_node = np.isnan(points.lat[source])
        return AnswerRows(
            source=source,
            columns=[values[column.name] for column in self.columns(points.heading is not None)],
            lat=np.where(is_node, where[:, LAT], points.lat[source]),
            lon=np.where(is_node, where[:, LON], points.lon[source]),
            summary=Summary(len(part) - len(empty) - len(errors), len(empty), len(errors)),
            first_failure=(part[min(errors)], errors[min(errors)]) if errors else None,
            first_empty=(part[empty[0]], found.note[empty[0]]) if len(empty) else None,
        )

    def _describe(self, indexes: list[int]) -> dict[str, Sequence[Any] | Any]:
        facilities = list(map(self._wanted.describe, indexes))
        details = self._questions.stored.catalogue.details(indexes) if self._terms.details else []
        return {
            "facility_id": [each.id for each in facilities],
            "facility_name": [each.name for each in facilities],
            "facility_lat": np.array([each.lat for each in facilities], np.float64),
            "facility_lon": np.array([each.lon for each in facilities], np.float64),
            "facility_tags": [orjson.dumps(each.tags).decode() for each in details],
            "open": list(map(self._wanted.is_open, indexes)),
        }


def _points(points: PointColumns, chosen: I64) -> Points:
    degrees, headings = np.column_stack([points.lat[chosen], points.lon[chosen]]), None
    if points.heading is not None and not np.isnan(heading := points.heading[chosen]).all():
        headings = np.column_stack([heading, np.full(len(chosen), HEADING_SPREAD)])
    return Points(points.node[chosen], degrees, headings)
