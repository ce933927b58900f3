"""`nearest plan`."""

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Unpack

import typer

from app.commands.examine import OracleFile
from app.commands.flags import ColumnFlag, CrsFlag, OutputFlag, with_option_flags
from app.commands.terminal import progress_bar, remark, say
from oracle import Oracle, PlanReport
from oracle._for_app import Goal, compilation_notice
from oracle._for_app import options as groups

_STATIONS_SHOWN = 20


@with_option_flags
def plan(
    file: OracleFile,
    demand: Annotated[
        Path,
        typer.Argument(
            metavar="DEMAND", help="A table of points or polygons, with any weight; or label:NAME."
        ),
    ],
    output: OutputFlag,
    label: Annotated[
        list[str] | None, typer.Option(help="The stations that there are. Repeatable.")
    ] = None,
    goal: Annotated[
        Goal | None,
        typer.Option(
            help="Cover the most weight within --max-cost, lower the average or the worst cost, "
            "or cover all with the fewest sites."
        ),
    ] = None,
    add: Annotated[
        int | None, typer.Option(help="How many sites; 1 by default. 0 reports on today.")
    ] = None,
    candidates: Annotated[
        Path | None,
        typer.Option(metavar="TABLE", help="Possible sites. By default, points on public roads."),
    ] = None,
    max_cost: Annotated[
        float | None, typer.Option(help="What counts as covered, in seconds or metres as built.")
    ] = None,
    time_limit: Annotated[float, typer.Option(help="Seconds to spend on choosing.")] = 30,
    chart: Annotated[Path | None, typer.Option(help="A .png, .svg or .pdf map to draw.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
    column: ColumnFlag = None,
    crs: CrsFlag = None,
    **options: Unpack[groups.PlanOptions],
) -> None:
    """Choose where new stations should go, by the travel costs of the file."""
    from oracle._for_commands import PlanRequest, TableOptions, count_tables, run_plan

    request = PlanRequest(
        demand=demand,
        labels=label or (),
        goal=goal,
        add=add,
        candidates=candidates,
        max_cost=max_cost,
        options=options,
        time_limit_s=time_limit,
        table_options=TableOptions.parse(column, crs, table_count=count_tables(demand, candidates)),
        output=output,
        chart=chart,
    )
    with progress_bar() as progress, compilation_notice(remark):
        report, _ = run_plan(Oracle.open(file), request, progress)
    if as_json:
        figures = asdict(report)
        del figures["warnings"], figures["table"]
        print(json.dumps(figures, indent=2))
    else:
        _print_figures(report, is_review=add == 0)
        _print_stations(report, is_review=add == 0)
        if add != 0:
            say(_verdict(report))
        say(f"Wrote {output}" + (f" and {chart}" if chart else ""))
    for warning in report.warnings:
        remark(f"Warning: {warning}")


def _amount(value: float) -> str:
    return f"{value:,.1f}".removesuffix(".0") if value >= 10 else f"{value:.3g}"


def _cost(value: float | None, unit: str) -> str:
    """Write seconds as "4 min 30 s", and metres as "850 m" or "1.25 km"."""
    if value is None:
        return "-"
    if unit == "m" and value >= 1000:
        return f"{value / 1000:,.3f}".rstrip("0").removesuffix(".") + " km"
    if unit == "m" or value < 60:
        return f"{_amount(value)} {unit}"
    minutes, seconds = divmod(round(value), 60)
    return f"{minutes:,} min" + f" {seconds} s" * bool(seconds)


def _print_table(title: str, rows: list[list[str]], text_column: int) -> None:
    """Print a title, and rows of which the first is the header. Figures are set to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    say(title)
    for row in rows:
        cells = list(map(str.rjust, row, widths))
        cells[text_column] = row[text_column].ljust(widths[text_column])
        say(f"  {'   '.join(cells)}".rstrip())
    say()


def _reach(report: PlanReport) -> str:
    limit = report.max_cost
    return "reached" if limit is None else f"within {_cost(limit, report.unit)}"


def _print_figures(report: PlanReport, *, is_review: bool) -> None:
    trip = "travel time" if report.unit == "s" else "distance"
    columns = [
        [
            "",
            f"Share of demand {_reach(report)}",
            f"Demand {_reach(report)}",
            f"Average {trip}",
            f"Longest {trip}",
            "Demand that no station reaches",
        ]
    ]
    times = [("Today", report.before)] + [("With the plan", report.after)] * (not is_review)
    for heading, figures in times:
        # Rounded down, so that 100% means all.
        share = math.floor(1000 * figures.covered_weight / report.total_weight + 1e-9) / 1000
        costs = (_cost(each, report.unit) for each in (figures.average_cost, figures.worst_cost))
        covered, unreached = map(_amount, (figures.covered_weight, figures.unreached_weight))
        columns.append([heading, f"{share:.1%}", covered, *costs, unreached])
    title = f"How well the demand is served ({_amount(report.total_weight)} in all)"
    _print_table(title, [list(row) for row in zip(*columns, strict=True)], 0)


def _print_stations(report: PlanReport, *, is_review: bool) -> None:
    measure = "time" if report.unit == "s" else "distance"
    if is_review:
        stations = sorted(
            report.stations,
            key=lambda each: (each.lost_weight, each.added_cost * each.served_weight),
            reverse=True,
        )
        title = "What is lost if one station closes, the greatest loss first"
        header = ["Demand served", "Would lose cover", f"Average {measure} added", "Station"]
    else:
        stations, title = report.sites, "Where to put the new sites"
        header = ["Demand served", "Covered by it alone", f"Average {measure} saved", "Site"]
    if not stations:
        say("No station is left." if is_review else "No site is needed, or none would help.")
        return
    rows = [
        [
            _amount(each.served_weight),
            _amount(each.lost_weight),
            _cost(each.added_cost, report.unit),
            f"{' '.join(filter(None, (each.id, each.name)))} ({each.lat:.5f}, {each.lon:.5f})",
        ]
        for each in stations[:_STATIONS_SHOWN]
    ]
    if more := len(stations) - len(rows):
        rows.append(["", "", "", f"and {more:,} more, which are in the output"])
    _print_table(title, [header, *rows], -1)


def _verdict(report: PlanReport) -> str:
    measure = "Times" if report.unit == "s" else "Distances"
    margin = f" {measure} may be up to {100 * report.epsilon:g}% too long." * bool(report.epsilon)
    if not report.gap:
        return f"Proved best: no other choice among the candidates does better.{margin}"
    return (
        f"Not proved best: another choice may be up to {math.ceil(1e4 * report.gap) / 100:g}% "
        f"better. A greater --time-limit may settle it.{margin}"
    )
