"""`nearest batch` and `nearest matrix`: questions for every row of a table."""

from typing import Annotated, Unpack

import typer

from app.commands.examine import OracleFile
from app.commands.flags import (
    ColumnFlag,
    CrsFlag,
    OutputFlag,
    PointsArgument,
    SchedulerFlag,
    with_option_flags,
)
from app.commands.terminal import progress_bar, remark, say
from oracle import Oracle
from oracle._for_app import compilation_notice
from oracle._for_app import options as groups


@with_option_flags
def batch(
    file: OracleFile,
    points: PointsArgument,
    output: OutputFlag,
    label: Annotated[
        list[str] | None, typer.Option(help="What to look for. Repeat it for any of several.")
    ] = None,
    column: ColumnFlag = None,
    crs: CrsFlag = None,
    scheduler: SchedulerFlag = None,
    **options: Unpack[groups.NearestOptions],
) -> None:
    """Add the nearest facility and its cost to every row of a table."""
    from oracle._for_commands import TableOptions, check_output, run_batch

    check_output(output, file, points)
    with progress_bar() as report, compilation_notice(remark):
        summary = run_batch(
            Oracle.open(file),
            points,
            output,
            label,
            progress=report,
            table_options=TableOptions.parse(column, crs),
            scheduler=scheduler,
            **options,
        )
    say(
        f"Wrote {output}: {summary.answered:,} answered, "
        f"{summary.out_of_reach:,} with nothing in reach, {summary.failed:,} failed"
    )
    if summary.first_out_of_reach:
        remark(f"The first with nothing in reach is {summary.first_out_of_reach}")
    if summary.first_failure:
        remark(
            f"Each failed row has its reason in the output. The first is {summary.first_failure}"
        )
    for warning in summary.warnings:
        remark(f"Warning: {warning}")


@with_option_flags
def matrix(
    file: OracleFile,
    sources: PointsArgument,
    targets: PointsArgument,
    output: OutputFlag,
    column: ColumnFlag = None,
    crs: CrsFlag = None,
    scheduler: SchedulerFlag = None,
    **options: Unpack[groups.MatrixTableOptions],
) -> None:
    """Write the cost from every source to every target, one pair a row."""
    from oracle._for_commands import TableOptions, check_output, count_tables, run_matrix

    check_output(output, file)
    with progress_bar() as report, compilation_notice(remark):
        oracle = Oracle.open(file)
        table_count = count_tables(sources, targets)
        summary = run_matrix(
            oracle,
            sources,
            targets,
            output,
            progress=report,
            table_options=TableOptions.parse(column, crs, table_count=table_count),
            scheduler=scheduler,
            **options,
        )
    unit = "seconds" if oracle.info.metric == "time" else "metres"
    fate = "out of reach, with an empty cost"
    if (limit := options["max_cost"]) is not None:
        fate = f"with no route within {limit:,.10g} {unit}, left out"
    say(
        f"Wrote {output}: {summary.rows:,} rows for {summary.sources:,} sources and "
        f"{summary.targets:,} targets, in {unit}; "
        f"{summary.without_cost:,} pairs {fate}"
    )
    for failure in summary.failures:
        remark(f"Warning: {failure}")
    if more := summary.failed - len(summary.failures):
        remark(f"Warning: {more:,} more points failed")
    for warning in summary.warnings:
        remark(f"Warning: {warning}")
