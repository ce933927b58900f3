"""`nearest build`."""

import time
from pathlib import Path
from typing import Annotated, Any

import typer

import oracle
from app.bbox import parse_bbox
from app.commands.examine import print_summary
from app.commands.flags import ColumnFlag, CrsFlag
from app.commands.head_start import HeadStart
from app.commands.speeds import AtFlag, FacilityLabelFlag, ModelFlag, SpeedsFlag, named_columns
from app.commands.terminal import download_notices, progress_bar, remark, say
from oracle._for_app import MethodName, Metric, ProfileName, compilation_notice


def _download(advice: str, envvar: str | None = None) -> Any:
    return typer.Option(envvar=envvar, help=advice, rich_help_panel="Downloading in place of MAP")


def _vehicle(size: str, metavar: str, unit: str) -> Any:
    advice = f"Its {size} in {unit}; by default the profile's."
    return typer.Option(metavar=metavar, help=advice, rich_help_panel="The vehicle")


def build(
    output: Annotated[Path, typer.Option("--output", "-o", help="The oracle file to write.")],
    map_files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="MAP...", help=".osm.pbf, .osm (plain, gz or bz2), GraphML or Overpass JSON."
        ),
    ] = None,
    epsilon: Annotated[
        float, typer.Option(help="How far above the truth an answer may be, from 0 to 0.5.")
    ] = 0.05,
    metric: Annotated[Metric, typer.Option(help="What makes a facility the nearest.")] = "time",
    method: Annotated[MethodName, typer.Option(help="The kind of oracle.")] = "compact",
    profile: Annotated[
        ProfileName,
        typer.Option(metavar="<name>", help="Who travels: car, foot, bike or emergency."),
    ] = "car",
    labels: Annotated[Path | None, typer.Option(help="A TOML file of your own labels.")] = None,
    facilities: Annotated[
        list[Path] | None,
        typer.Option(metavar="<path>", help="A table of your own facilities. Can be repeated."),
    ] = None,
    facility_label: FacilityLabelFlag = None,
    addresses: Annotated[
        list[Path] | None,
        typer.Option(metavar="<path>", help="A table of your own address points. Can be repeated."),
    ] = None,
    column: ColumnFlag = None,
    crs: CrsFlag = None,
    height: Annotated[float | None, _vehicle("height", "M", "metres")] = None,
    width: Annotated[float | None, _vehicle("width", "M", "metres")] = None,
    length: Annotated[float | None, _vehicle("length", "M", "metres")] = None,
    weight: Annotated[float | None, _vehicle("weight", "TONNES", "tonnes")] = None,
    model: ModelFlag = None,
    speeds: SpeedsFlag = None,
    at: AtFlag = None,
    place: Annotated[str | None, _download("The name of a town or region.")] = None,
    bbox: Annotated[str | None, _download("WEST,SOUTH,EAST,NORTH in degrees.")] = None,
    overpass_url: Annotated[
        str | None, _download("Another Overpass API.", "NEAREST_OVERPASS_URL")
    ] = None,
    nominatim_url: Annotated[
        str | None, _download("Another Nominatim.", "NEAREST_NOMINATIM_URL")
    ] = None,
) -> None:
    """Build an oracle file from a map."""
    if sum(given is not None for given in (map_files or None, place, bbox)) != 1:
        raise oracle.BuildError("give exactly one of a map file, --place and --bbox")
    try:
        box = None if bbox is None else parse_bbox(bbox)
    except ValueError as error:
        raise oracle.BuildError(f"--bbox {error}") from None
    source = (map_files[0] if map_files and len(map_files) == 1 else map_files) or oracle.Download(
        place=place, bbox=box, overpass_url=overpass_url, nominatim_url=nominatim_url
    )
    build_with_progress(
        source,
        output,
        epsilon=epsilon,
        metric=metric,
        method=method,
        profile=profile,
        labels=labels,
        facilities=facilities or (),
        facility_label=facility_label,
        addresses=addresses or (),
        columns=named_columns(column),
        crs=crs,
        height=height,
        width=width,
        length=length,
        weight=weight,
        model=model,
        speeds=speeds or (),
        at=at,
    )


def build_with_progress(source: object, output: Path, **options: Any) -> None:
    started = time.perf_counter()
    with HeadStart() as head_start:

        def on_compiling(notice: str) -> None:
            remark(notice)
            head_start.start(options.get("method", "compact"))

        with progress_bar() as report, compilation_notice(on_compiling), download_notices():
            info = oracle.build(source, output, progress=report, **options)
            report("Compiling for the server", 1.0)
            head_start.finish(output)
    say(f"Built {output} in {time.perf_counter() - started:.1f} s")
    print_summary(info)
