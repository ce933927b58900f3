"""`nearest update` and `nearest calibrate`."""

import signal
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

import typer

import oracle
from app.commands.examine import OracleFile, describe_speeds, print_counts, print_rows
from app.commands.flags import ColumnFlag, CrsFlag
from app.commands.terminal import progress_bar, remark, say
from oracle._for_app import compilation_notice

_PANEL = "Speeds"

ModelFlag = Annotated[
    Path | None,
    typer.Option(help="A TOML file of factors, as from `calibrate`.", rich_help_panel=_PANEL),
]
SpeedsFlag = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="<path>",
        help="An OSRM traffic file, or a table of way and speed_kmh; 0 closes. Can be repeated.",
        rich_help_panel=_PANEL,
    ),
]
AtFlag = Annotated[
    str | None,
    typer.Option(
        metavar="TIME",
        help="`now` or ISO 8601: apply the model's hour and the map's timed rules.",
        rich_help_panel=_PANEL,
    ),
]
FacilityLabelFlag = Annotated[
    str | None, typer.Option(metavar="LABEL", help="The label of listed rows that have none.")
]


def named_columns(flags: list[str] | None) -> dict[str, str]:
    from oracle._for_commands import TableOptions

    return dict(TableOptions.parse(flags, None).columns)


def update(
    file: OracleFile,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The file to write; by default FILE.")
    ] = None,
    model: ModelFlag = None,
    speeds: SpeedsFlag = None,
    at: AtFlag = None,
    facilities: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="<path>", help="A table to replace your own facilities. Can be repeated."
        ),
    ] = None,
    facility_label: FacilityLabelFlag = None,
    column: ColumnFlag = None,
    crs: CrsFlag = None,
    watch: Annotated[
        bool,
        typer.Option(
            "--watch", help="Keep running, and write again when an input or speed changes."
        ),
    ] = False,
    keep_speeds: Annotated[
        bool,
        typer.Option(
            "--keep-speeds",
            help="Change the facilities alone, and keep the file's speeds and closures.",
            rich_help_panel=_PANEL,
        ),
    ] = False,
) -> None:
    """Give an oracle file new speeds, closures or facilities.

    No earlier speed is kept, unless --keep-speeds is given.
    """
    options: dict[str, Any] = {
        "model": model,
        "speeds": speeds or (),
        "at": at,
        "facilities": facilities or None,
        "facility_label": facility_label,
        "columns": named_columns(column),
        "crs": crs,
    }
    if keep_speeds:
        options["keep_speeds"] = True
    if watch:
        # A container's first process ignores SIGTERM unless it has a handler.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with compilation_notice(remark), suppress(KeyboardInterrupt):
            for outcome in oracle.keep_updated(file, output, **options):
                _log(output or file, outcome)
        return
    started = time.perf_counter()
    with progress_bar() as report, compilation_notice(remark):
        info = oracle.update(file, output, progress=report, **options)
    say(f"Updated {output or file} in {time.perf_counter() - started:.1f} s")
    print_rows(describe_speeds(info.speeds))
    if facilities:
        say(f"It has {info.counts['facilities']:,} facilities")
    for warning in [*(info.warnings if facilities else ()), *info.speeds.warnings]:
        say(f"Warning: {warning}")


def _log(output: Path, outcome: oracle.Info | oracle.OracleError) -> None:
    now = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}"
    if isinstance(outcome, oracle.OracleError):
        remark(f"{now} Error: {outcome}. {output} stays as it was")
        return
    facts = "; ".join(f"{name}: {text}" for name, text in describe_speeds(outcome.speeds).items())
    remark(f"{now} Updated {output} to version {outcome.version}; {facts}")
    for warning in [*outcome.warnings, *outcome.speeds.warnings]:
        remark(f"{now} Warning: {warning}")


def calibrate(
    file: OracleFile,
    trips: Annotated[
        Path,
        typer.Argument(
            metavar="TRIPS",
            help="A table with start, from_lat, from_lon, to_lat, to_lon, and duration_s or end.",
        ),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The TOML model to write.")],
    chart: Annotated[
        Path | None, typer.Option(help="A PNG, SVG or PDF of predicted against measured times.")
    ] = None,
    column: ColumnFlag = None,
    crs: CrsFlag = None,
) -> None:
    """Learn a speed model from a log of past trips."""
    with progress_bar() as report, compilation_notice(remark):
        found = oracle.calibrate(
            file,
            trips,
            output,
            chart=chart,
            columns=named_columns(column),
            crs=crs,
            progress=report,
        )
    say(f"Used {found.trips_used:,} of {found.trips_read:,} trips")
    such_as, dropped = found.dropped_examples, found.dropped.items()
    print_counts("Dropped", {f"{why}, such as {such_as[why]}": count for why, count in dropped})
    say(f"The median trip took {found.median_ratio:.2f} times the map's own time")
    _print_accuracy(found)
    _print_model(found)
    for warning in found.warnings:
        say(f"Warning: {warning}")
    say(f"Wrote {output}. Apply it with: nearest update {file} --model {output}")


def _print_accuracy(found: oracle.Calibration) -> None:
    say("On trips held out of the fit, before -> after")
    say(
        f"  {'':<12}{'trips':>7}{'median error':>15}{'over by a quarter':>20}{'over by a half':>17}"
    )
    names = {"all": "all", "day": "day, 7-19", "night": "night, 19-7"}
    for group, before in found.before.items():
        after = found.after[group]
        error, quarter, half = (
            f"{getattr(before, name):.0%} -> {getattr(after, name):>3.0%}"
            for name in ("median_error", "over_by_a_quarter", "over_by_a_half")
        )
        say(f"  {names[group]:<12}{before.trips:>7,}{error:>15}{quarter:>20}{half:>17}")


def _print_model(found: oracle.Calibration) -> None:
    say(
        f"One constant of {found.constant_s:,.0f} s for every trip has a median error of "
        f"{found.constant['all'].median_error:.0%}"
    )
    say(f"The model has {found.model}")
    if found.start_s:
        say(f"Each trip's start-up time is {found.start_s:,.0f} s")
    say("Held-out trips that beat each percentile, by predicted time")
    least_s, most_s = (f"{each:,.0f}" for each in found.middling_s)
    ranges = f"under {least_s} s", f"{least_s} to {most_s} s", f"over {most_s} s"
    say(f"  {'':<28}" + "".join(f"{each:>5}th" for each in found.percentiles_kept["short"]))
    for (name, kept), times in zip(found.percentiles_kept.items(), ranges, strict=True):
        say(f"  {f'{name}, {times}':<28}" + "".join(f"{share:>7.0%}" for share in kept.values()))
