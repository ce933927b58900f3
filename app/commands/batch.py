"""`nearest batch`."""

from pathlib import Path
from typing import Annotated

import typer

from app.commands.examine import OracleFile
from app.commands.table_flags import ColumnFlag, CrsFlag, OutputFlag, SchedulerFlag
from app.commands.terminal import progress_bar, remark, say
from oracle import Oracle
from oracle._for_app import (
    Direction,
    TableOptions,
    UnknownHours,
    check_output,
    compilation_notice,
    run_batch,
)


def batch(
    file: OracleFile,
    points: Annotated[
        Path,
        typer.Argument(
            metavar="POINTS", help="A table with lat and lon, node or shapes; or label:NAME."
        ),
    ],
    label: Annotated[
        list[str], typer.Option(help="What to look for. Repeat it for any of several.")
    ],
    output: OutputFlag,
    direction: Annotated[Direction, typer.Option(help="Travel to the facility or from it.")] = "to",
    k: Annotated[int, typer.Option("--k", "-k", help="Facilities per point, one row each.")] = 1,
    max_cost: Annotated[float | None, typer.Option(help="In seconds or metres, as built.")] = None,
    exclude: Annotated[list[str] | None, typer.Option(help="A facility to leave out.")] = None,
    avoid: Annotated[
        list[str] | None, typer.Option(help="Closed roads, as way/ID or area/LAT,LON,RADIUS_M.")
    ] = None,
    avoid_areas: Annotated[
        list[Path] | None,
        typer.Option(metavar="GEOJSON", help="A file of polygons whose roads are closed."),
    ] = None,
    exact: Annotated[bool, typer.Option("--exact", help="Search for the true costs.")] = False,
    max_snap_m: Annotated[float, typer.Option(help="How far from a road a point may be.")] = 1000,
    open_at: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Leave out what is shut then: now, or ISO 8601."),
    ] = None,
    unknown_hours: Annotated[
        UnknownHours, typer.Option(help="What --open-at does where the hours are unknown.")
    ] = "keep",
    details: Annotated[
        bool, typer.Option("--details", help="Add both costs, the facility's tags and a note.")
    ] = False,
    skip_unusable: Annotated[
        bool,
        typer.Option("--skip-unusable", help="Only warn of an unknown id in --exclude or --avoid."),
    ] = False,
    column: ColumnFlag = None,
    crs: CrsFlag = None,
    scheduler: SchedulerFlag = None,
) -> None:
    """Add the nearest facility and its cost to every row of a table."""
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
            direction=direction,
            k=k,
            max_cost=max_cost,
            exclude=exclude or (),
            avoid=avoid or (),
            area_files=avoid_areas or (),
            exact=exact,
            max_snap_m=max_snap_m,
            open_at=open_at,
            unknown_hours=unknown_hours,
            details=details,
            skip_unusable=skip_unusable,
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
