"""The nearest facilities for every row of a table, in constant memory."""

import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from oracle._facade import Oracle
from oracle.tools.batch.asking import Asker, Summary, named_apart, options_for_jobs
from oracle.tools.batch.cluster import Job, run_jobs
from oracle.tools.tables.fields import POINTS, Request
from oracle.tools.tables.output.columns import Column
from oracle.tools.tables.output.writer import TableWriter
from oracle.tools.tables.points import PointColumns, open_points, read_point_columns
from oracle.tools.tables.reader import completed, is_parquet
from oracle.tools.tables.table import Block, Table, TableOptions

if TYPE_CHECKING:
    from oracle.tools.tables.arrow import Dataset

_FIELDS = POINTS._replace(max_rows=sys.maxsize)


def run_batch(
    oracle: Oracle,
    points: Path,
    output: Path,
    labels: Sequence[str],
    *,
    progress: Callable[[str, float], None] = lambda stage, share: None,
    table_options: TableOptions | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> Summary:
    """Write the table with its answers, or raise and leave `output` as it was.

    The options are those of `Oracle.nearest`, but `avoid_areas` names GeoJSON files.
    """
    asker, total = Asker(oracle, labels, options_for_jobs(options, output, points)), Summary()
    with open_points(points, oracle.facilities, table_options, _FIELDS) as table:
        jobs, row_count = _jobs_by_block(asker, table), 0
        if scheduler is not None and is_parquet(points):
            from oracle.tools.tables.arrow import partitions, survey

            dataset = survey(points)
            request = Request(table.name, _FIELDS, table_options or TableOptions())
            jobs = (
                partial(_answer_partition, asker, request, each) for each in partitions(dataset)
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
            scheduler=scheduler,
            in_threads=asker.is_light("heading" in table.roles),
        )
    total.warnings = table.warnings + asker.warnings
    return total


def _columns(table: Table, asker: Asker) -> list[Column]:
    types = table.types or [None] * len(table.columns)
    own = [Column(name, "cell", kind) for name, kind in zip(table.columns, types, strict=True)]
    return own + named_apart(table.columns, asker.columns("heading" in table.roles))


def _jobs_by_block(asker: Asker, table: Table) -> Iterator[Job[Summary]]:
    for block in table.blocks:
        yield partial(_answer_block, asker, table.row_word, block, read_point_columns(table, block))


def _answer_partition(
    asker: Asker, request: Request, dataset: "Dataset", writer: TableWriter
) -> Summary:
    """Read some row groups where the job runs, so that their rows pass through no other machine."""
    from oracle.tools.tables.arrow import read_dataset

    total = Summary()
    for job in _jobs_by_block(asker, completed(read_dataset(request, dataset), request)):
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
