"""`nearest plan`."""

import json
import math
from pathlib import Path
from typing import Annotated, Any, Unpack

import typer

from app.commands.examine import OracleFile
from app.commands.flags import ColumnFlag, CrsFlag, OutputFlag, with_option_flags
from app.commands.terminal import progress_bar, remark, say
from oracle import Oracle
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
    from oracle._for_commands import PlanRequest, TableOptions, check_output, run_plan

    check_output(output, file)
    tables = [each for each in (demand, candidates) if each and not str(each).startswith("label:")]
    request = PlanRequest(
        demand=demand,
        labels=label or (),
        goal=goal,
        add=add,
        candidates=candidates,
        max_cost=max_cost,
        options=options,
        time_limit_s=time_limit,
        table_options=TableOptions.parse(column, crs, table_count=len(tables)),
    )
    with progress_bar() as report, compilation_notice(remark):
        oracle = Oracle.open(file)
        made, warnings = run_plan(oracle, request, output, chart, report)
    figures, unit = made.as_json(), "s" if oracle.info.metric == "time" else "m"
    if as_json:
        print(json.dumps(figures | {"unit": unit, "epsilon": oracle.info.epsilon}, indent=2))
    else:
        _print_figures(figures, unit, ["before"] if add == 0 else ["before", "after"])
        if add == 0:
            ranked = sorted(figures["stations"], key=_loss, reverse=True)
            _print_stations("If one station closes", ranked, unit)
        else:
            _print_stations("New sites, and what each alone adds", figures["sites"], unit)
            say(_verdict(figures["gap"], oracle.info.epsilon))
        say(f"Wrote {output}" + (f" and {chart}" if chart else ""))
    if lost := figures["unreached"]:
        first = f"The first is {lost[0]['id']}: {lost[0]['detail']}"
        warnings = [*warnings, f"no station reaches {len(lost):,} of the demand points. {first}"]
    for warning in warnings:
        remark(f"Warning: {warning}")


def _loss(station: dict[str, Any]) -> tuple[float, float]:
    return station["lost_weight"], station["added_cost"] * station["served_weight"]


def _amount(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,.1f}".removesuffix(".0") if value >= 10 else f"{value:.3g}"


def _print_figures(figures: dict[str, Any], unit: str, times: list[str]) -> None:
    limit, total = figures["max_cost"], figures["total_weight"]
    covered = "reached" if limit is None else f"within {_amount(limit)} {unit}"
    names = {
        "covered_weight": f"weight {covered}",
        "average_cost": f"average cost, {unit}",
        "worst_cost": f"worst cost, {unit}",
        "unreached_weight": "weight out of reach",
    }
    say(f"{'':28}" + "".join(f"{time:>14}" for time in (times if len(times) > 1 else ["today"])))
    shares = (
        math.floor(1000 * figures[at]["covered_weight"] / total + 1e-9) / 1000 for at in times
    )
    say(f"{'share ' + covered:28}" + "".join(f"{share:>14.1%}" for share in shares))
    for key, name in names.items():
        say(f"{name:28}" + "".join(f"{_amount(figures[time][key]):>14}" for time in times))
    say()


def _print_stations(title: str, stations: list[dict[str, Any]], unit: str) -> None:
    if not stations:
        say("No site is needed, or none would help.")
        return
    say(title)
    say(f"{'':4}{'serves':>12}{'covers alone':>14}{f'saves, {unit}':>10}")
    for number, each in enumerate(stations[:_STATIONS_SHOWN], 1):
        served, lost, added = (
            _amount(each[key]) for key in ("served_weight", "lost_weight", "added_cost")
        )
        name = " ".join(filter(None, (each["id"], each["name"])))
        place = f"{each['lat']:.5f}, {each['lon']:.5f}"
        say(f"{number:4}{served:>12}{lost:>14}{added:>10}  {name} ({place})")
    if len(stations) > _STATIONS_SHOWN:
        say(f"    and {len(stations) - _STATIONS_SHOWN:,} more, which are in the output")
    say()


def _verdict(gap: float, epsilon: float) -> str:
    costs = f"costs up to {100 * epsilon:g}% above the true ones" if epsilon else "the true costs"
    if not gap:
        return f"Proved best among the candidates, on {costs}."
    return (
        f"Not proved best: the gap to the best is at most {math.ceil(1e4 * gap) / 100:g}%, on "
        f"{costs}. A greater --time-limit may close it."
    )
