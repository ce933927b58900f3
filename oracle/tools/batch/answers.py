"""Answers in columns, as batches and frames get them from the oracle."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from oracle.tools.tables.output.columns import Column, Values, distinct
from oracle.tools.tables.points import PointColumns

NOTHING_IN_REACH = "no facility in reach"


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

    source: NDArray[np.int64]  # The index of each row's point.
    columns: list[Values]
    lat: NDArray[np.float64]  # Of the point, as given or else as its node has it.
    lon: NDArray[np.float64]
    summary: Summary
    first_failure: tuple[int, str] | None  # The point's index, and the reason.
    first_empty: tuple[int, str] | None


class Asker(Protocol):
    warnings: list[str]

    def columns(self, has_headings: bool) -> list[Column]: ...

    def is_light(self, has_headings: bool) -> bool: ...

    def answers(self, points: PointColumns) -> Iterator[AnswerRows]: ...


def named_apart(own_names: Sequence[str], added: list[Column]) -> list[Column]:
    """Give each added column a name that the table does not have yet."""
    names = distinct([*own_names, *(column.name for column in added)])[len(own_names) :]
    return [column._replace(name=name) for column, name in zip(added, names, strict=True)]
