"""The nearest facilities for every row of a table, in constant memory."""

import sys
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import NDArray

from oracle._values import FacilityDetails
from oracle.tools.batch.answers import Asker, Summary, named_apart
from oracle.tools.batch.cluster import Job, run_jobs
from oracle.tools.tables.fields import POINTS, Request
from oracle.tools.tables.geojson import read_areas
from oracle.tools.tables.output.columns import Column
from oracle.tools.tables.output.writer import TableWriter, check_output
from oracle.tools.tables.points import PointColumns, open_points, read_point_columns
from oracle.tools.tables.reader import completed, is_parquet
from oracle.tools.tables.table import Block, Table, TableOptions

if TYPE_CHECKING:
    from oracle.tools.tables.arrow import Dataset

_FIELDS = POINTS._replace(max_rows=sys.maxsize)


class Answering(Protocol):
    """What a batch needs of an `Oracle`."""

    def _asker(self, label: Sequence[str], **options: Any) -> Asker: ...

    @property
    def facilities(self) -> Callable[..., Sequence[FacilityDetails]]: ...


class _Question:
    """An asker that can be sent to a worker."""

    def __init__(self, oracle: Answering, labels: Sequence[str], options: dict[str, Any]) -> None:
        self._parts = oracle, labels, options
        self.asker = oracle._asker(labels, **options)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Question, self._parts


def run_batch(
    oracle: Answering,
    points: Path,
    output: Path,
    labels: Sequence[str],
    *,
    progress: Callable[[str, float], None] = lambda stage, share: None,
    table_options: TableOptions | None = None,
    scheduler: str | None = None,
    area_files: Sequence[Path] = (),
    **options: Any,
) -> Summary:
    """Write the table with its answers, or raise and leave `output` as it was.

    `area_files` hold `avoid_areas` as GeoJSON. The other options are those of `Oracle.nearest`.
    """
    check_output(output, points, *area_files)
    if area_files:
        options["avoid_areas"] = [area for path in area_files for area in read_areas(path)]
    if str(options.get("open_at")).strip().lower() == "now":
        options["open_at"] = datetime.now(UTC)  # The same for every worker.
    question, total = _Question(oracle, labels, options), Summary()
    with open_points(points, oracle.facilities, table_options, _FIELDS) as table:
        jobs, row_count = _jobs_by_block(question, table), 0
        if scheduler is not None and is_parquet(points):
            from oracle.tools.tables.arrow import partitions, survey

            dataset = survey(points)
            request = Request(table.name, _FIELDS, table_options or TableOptions())
            jobs = (
                partial(_answer_partition, question, request, each) for each in partitions(dataset)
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
            _columns(table, question.asker),
            on_done,
            has_points=True,
            scheduler=scheduler,
            in_threads=question.asker.is_light("heading" in table.roles),
        )
    total.warnings = table.warnings + question.asker.warnings
    return total


def _columns(table: Table, asker: Asker) -> list[Column]:
    types = table.types or [None] * len(table.columns)
    own = [Column(name, "cell", kind) for name, kind in zip(table.columns, types, strict=True)]
    return own + named_apart(table.columns, asker.columns("heading" in table.roles))


def _jobs_by_block(question: _Question, table: Table) -> Iterator[Job[Summary]]:
    for block in table.blocks:
        yield partial(
            _answer_block, question, table.row_word, block, read_point_columns(table, block)
        )


def _answer_partition(
    question: _Question, request: Request, dataset: "Dataset", writer: TableWriter
) -> Summary:
    """Read some row groups where the job runs, so that their rows pass through no other machine."""
    from oracle.tools.tables.arrow import read_dataset

    total = Summary()
    for job in _jobs_by_block(question, completed(read_dataset(request, dataset), request)):
        total.add(job(writer))
    return total


def _answer_block(
    question: _Question, row_word: str, block: Block, points: PointColumns, writer: TableWriter
) -> Summary:
    def placed(first: tuple[int, str] | None) -> str | None:
        return None if first is None else f"{row_word} {block.numbers[first[0]]}: {first[1]}"

    total = Summary()
    for answers in question.asker.answers(points):
        own = block.columns
        if not np.array_equal(answers.source, np.arange(len(block.numbers))):
            own = [_taken(column, answers.source) for column in own]
        writer.write([*own, *answers.columns], lat=answers.lat, lon=answers.lon)
        answers.summary.first_failure = placed(answers.first_failure)
        answers.summary.first_out_of_reach = placed(answers.first_empty)
        total.add(answers.summary)
    return total


def _taken(column: Any, indexes: NDArray[np.int64]) -> Any:
    if isinstance(column, list | tuple):
        return list(map(column.__getitem__, indexes.tolist()))
    return column.take(indexes)
