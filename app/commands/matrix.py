"""`nearest matrix`."""

from pathlib import Path
from typing import Annotated

import typer

from app.commands.examine import OracleFile
from app.commands.table_flags import ColumnFlag, CrsFlag, OutputFlag, SchedulerFlag
from app.commands.terminal import progress_bar, remark, say
from oracle import Oracle
from oracle._for_app import TableOptions, check_output, compilation_notice, run_matrix

_POINTS_HELP = "A table with lat and lon, node or shapes; or label:NAME."


def matrix(
    file: OracleFile,
    sources: Annotated[Path, typer.Argument(metavar="SOURCES", help=_POINTS_HELP)],
    targets: Annotated[Path, typer.Argument(metavar="TARGETS", help=_POINTS_HELP)],
    output: OutputFlag,
    max_cost: Annotated[
        float | None, typer.Option(help="Write only the pairs within so many seconds or metres.")
    ] = None,
    avoid: Annotated[
        list[str] | None, typer.Option(help="Closed roads, as way/ID or area/LAT,LON,RADIUS_M.")
    ] = None,
    exact: Annotated[bool, typer.Option("--exact", help="Search for the true costs.")] = False,
    details: Annotated[
        bool, typer.Option("--details", help="Add both the duration and the distance.")
    ] = False,
    max_snap_m: Annotated[float, typer.Option(help="How far from a road a point may be.")] = 1000,
    column: ColumnFlag = None,
    crs: CrsFlag = None,
    scheduler: SchedulerFlag = None,
) -> None:
    """Write the cost from every source to every target, one pair a row."""
    check_output(output, file)
    with progress_bar() as report, compilation_notice(remark):
        oracle = Oracle.open(file)
        table_count = sum(not str(each).startswith("label:") for each in (sources, targets))
        summary = run_matrix(
            oracle,
            sources,
            targets,
            output,
            progress=report,
            table_options=TableOptions.parse(column, crs, table_count=table_count),
            scheduler=scheduler,
            max_cost=max_cost,
            avoid=avoid or (),
            exact=exact,
            details=details,
            max_snap_m=max_snap_m,
        )
    unit = "seconds" if oracle.info.metric == "time" else "metres"
    fate = "with an empty cost" if max_cost is None else "left out"
    say(
        f"Wrote {output}: {summary.rows:,} rows for {summary.sources:,} sources and "
        f"{summary.targets:,} targets, in {unit}; "
        f"{summary.without_cost:,} pairs out of reach, {fate}"
    )
    for failure in summary.failures:
        remark(f"Warning: {failure}")
    if more := summary.failed - len(summary.failures):
        remark(f"Warning: {more:,} more points failed")
    for warning in summary.warnings:
        remark(f"Warning: {warning}")
