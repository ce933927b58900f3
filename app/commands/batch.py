"""`nearest batch`."""

from pathlib import Path
from typing import Annotated

import typer

from app.commands.examine import OracleFile
from app.commands.terminal import progress_bar, remark, say
from oracle import InvalidRequestError, Oracle
from oracle._for_app import Direction, compilation_notice, run_batch


def batch(
    file: OracleFile,
    points: Annotated[
        Path,
        typer.Argument(
            metavar="POINTS", help="CSV, TSV, XLSX or GeoJSON with lat and lon, or node."
        ),
    ],
    label: Annotated[
        list[str], typer.Option(help="What to look for. Repeat it for any of several.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="A .csv, .tsv or .geojson file.")],
    direction: Annotated[Direction, typer.Option(help="Travel to the facility or from it.")] = "to",
    k: Annotated[int, typer.Option("--k", "-k", help="Facilities per point, one row each.")] = 1,
    max_cost: Annotated[float | None, typer.Option(help="In seconds or metres, as built.")] = None,
    exclude: Annotated[list[str] | None, typer.Option(help="A facility to leave out.")] = None,
    avoid: Annotated[list[str] | None, typer.Option(help="A closed road, as way/ID.")] = None,
    exact: Annotated[bool, typer.Option("--exact", help="Search for the true costs.")] = False,
    max_snap_m: Annotated[float, typer.Option(help="How far from a road a point may be.")] = 1000,
) -> None:
    """Add the nearest facility and its cost to every row of a table."""
    for source in (file, points):
        if output.exists() and source.exists() and output.samefile(source):
            raise InvalidRequestError(f"the output would replace {source}; choose another name")
    with progress_bar() as report, compilation_notice(remark):
        summary = run_batch(
            Oracle.open(file),
            points,
            output,
            label,
            progress=report,
            direction=direction,
            k=k,
            max_cost=max_cost,
            exclude=exclude or (),
            avoid=avoid or (),
            exact=exact,
            max_snap_m=max_snap_m,
        )
    say(
        f"Wrote {output}: {summary.answered:,} answered, "
        f"{summary.out_of_reach:,} with nothing in reach, {summary.failed:,} failed"
    )
    if summary.first_failure:
        remark(
            f"Each failed row has its reason in the output. The first is {summary.first_failure}"
        )
    for warning in summary.warnings:
        remark(f"Warning: {warning}")
