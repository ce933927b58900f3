"""From a table of demand to a plan: read it, find the candidates' costs, choose, and write."""

import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, get_args

import numpy as np

from oracle._errors import InvalidRequestError
from oracle._facade import Oracle
from oracle._plan_values import PlanReport
from oracle._values import Facility, Goal
from oracle.kernels.arrays import F64, I64
from oracle.query import checks
from oracle.query.matrix import MatrixSide
from oracle.query.options import PlanOptions
from oracle.tools.planning.chart import check_chart, draw_plan
from oracle.tools.planning.report import Plan
from oracle.tools.planning.rows import PlanRows, plan_rows
from oracle.tools.planning.survey import Assignment, PlanRequest, Survey, positions
from oracle.tools.tables.fields import DEMAND, POINTS
from oracle.tools.tables.originals import Originals
from oracle.tools.tables.output.writer import check_output
from oracle.tools.tables.points import PointTable, read_points
from oracle.tools.tables.table import TableError

Progress = Callable[[str, float], None]
_CANDIDATES = POINTS._replace(optional="id name delay_s")
_MAX_WEIGHT = 1e15
_FAILURES_SHOWN = 5


class _Candidates(NamedTuple):
    """The candidate sites that could be snapped to a road."""

    sites: list[Facility]
    costs: F64  # per demand point and site
    warnings: list[str]
    originals: Originals | None


def _count_of(request: PlanRequest) -> int:
    """Check a request, and return how many sites to add; for `fewest`, 1 stands for any."""
    count = 1 if request.add is None else checks.whole("--add", request.add, 0, math.inf)
    checks.number("--time-limit", request.time_limit_s, 0, 10**7)
    if request.max_cost is not None:
        checks.number("--max-cost", request.max_cost, 0, 10**9)
    if request.goal not in (*get_args(Goal), None) or (count and request.goal is None):
        raise InvalidRequestError("give --goal cover, average, worst or fewest; or else --add 0")
    if count and request.goal in ("cover", "fewest") and request.max_cost is None:
        raise InvalidRequestError(f"--goal {request.goal} needs --max-cost")
    if request.goal == "fewest" and request.add:
        raise InvalidRequestError("--goal fewest finds the number of sites itself; leave out --add")
    if not request.labels and (not count or request.options.get("exclude")):
        raise InvalidRequestError("--add 0 and --exclude are about today's stations; give --label")
    return count


def _weights(demand: PointTable) -> F64:
    weight = demand.numbers.get("weight", np.ones(len(demand.ids)))
    if len(bad := np.flatnonzero(~(weight <= _MAX_WEIGHT))):
        raise TableError(
            f"{demand.source} has no usable weight for {len(bad):,} of its points, first for "
            f"{demand.ids[bad[0]]}; give each a number, 0 if it is not to count"
            + "".join(f". {each}" for each in demand.warnings)
        )
    if not weight.any():
        raise TableError(f"every weight in {demand.source} is 0")
    return weight


def _address_doubts(demand: PointTable, side: MatrixSide) -> list[str]:
    """Warn of addresses that were matched only roughly, since the figures rest on them."""
    if not (notes := list(side.address_notes())):
        return []
    (at, note), count = notes[0], len(notes)
    return [
        f"{count:,} of the demand's addresses have a note. The first is {demand.ids[at]}: {note}"
    ]


def _priced(survey: Survey, table: PointTable, progress: Progress) -> _Candidates:
    side = survey.site_side(table)
    errors = [f"candidate {table.ids[at]}: {error}" for at, error in sorted(side.errors.items())]
    if more := errors[_FAILURES_SHOWN:]:
        errors[_FAILURES_SHOWN:] = [f"{len(more):,} more candidates are on no road"]
    errors += [f"candidate {table.ids[at]}: {note}" for at, note in side.address_notes()]
    usable = [at for at in range(len(table.ids)) if at not in side.errors]
    degrees = positions(side).tolist()
    sites = [Facility(table.ids[at], table.names[at] or None, *degrees[at]) for at in usable]
    costs = survey.costs(side, progress).take(usable, 1)
    originals = table.originals and table.originals.take(np.array(usable, np.int64))
    return _Candidates(sites, costs, table.warnings + errors, originals)


def _proposed(
    survey: Survey, degrees: F64, plan: Plan, request: PlanRequest, progress: Progress
) -> _Candidates:
    """`degrees` is NaN for the demand that is on no road."""
    from oracle.tools.planning.survey import PROPOSED, Proposer

    def priced(sites: F64) -> _Candidates:
        ids = [f"proposed-{number}" for number in range(1, len(sites) + 1)]
        lat, lon, nodes = *sites.T, np.zeros(len(ids), np.int64)
        return _priced(survey, PointTable("", ids, [""] * len(ids), lat, lon, nodes, {}), progress)

    used = ~np.isnan(degrees[:, 0]) & (plan.weight > 0)
    proposer = Proposer(survey.question.engine.network, degrees[used])
    found = priced(proposer.first(plan.weight[used], max(PROPOSED, 2 * (request.add or 0))))
    if request.goal == "fewest" and request.max_cost is not None:
        least = np.minimum(plan.before.cost, found.costs.min(axis=1, initial=np.inf))
        if (is_missed := least[used] > request.max_cost).any():
            found = priced(proposer.beside(plan.weight[used] * is_missed, PROPOSED))
    return found


def _choice(
    plan: Plan, costs: F64, goal: Goal, count: int, request: PlanRequest
) -> tuple[I64, float]:
    from oracle.tools.planning.goals import Siting, choose  # A server starts without the solver.

    if count > costs.shape[1]:
        raise InvalidRequestError(
            f"{count:,} sites cannot be chosen among {costs.shape[1]:,} candidates on usable "
            "roads; give more with --candidates, and check that they lie on this map"
        )
    siting = Siting(costs, plan.before.cost, plan.weight)
    return choose(siting, goal, count, request.max_cost or 0, request.time_limit_s)


def _with_sites(plan: Plan, sites: list[Facility], costs: F64, gap: float) -> Plan:
    """Add the chosen sites to a plan. In a tie, an existing station keeps its demand."""
    options = np.column_stack([plan.before.cost, plan.fallback, costs])
    best = options.argmin(axis=1)
    station = np.where(best > 1, len(plan.stations) + best - 2, plan.before.station)
    least, second = np.partition(options, 1, axis=1)[:, :2].T
    return plan._replace(
        stations=plan.stations + sites,
        new_count=len(sites),
        after=Assignment(station, least),
        fallback=second,
        gap=gap,
    )


def _make_plan(oracle: Oracle, request: PlanRequest, progress: Progress) -> tuple[Plan, list[str]]:
    """Return the plan, and warnings."""
    count, question = _count_of(request), oracle._questions.read(PlanOptions, request.options)
    targets = question.targets(request.labels) if request.labels else None
    progress("Reading the demand", 0)
    options = request.table_options
    demand = read_points(request.demand, oracle.facilities, options, DEMAND, "the demand")
    weight, survey = _weights(demand), Survey(oracle._questions, request.options, demand)
    side = survey.demand_side()
    degrees, problems = positions(side), {at: str(why) for at, why in side.errors.items()}
    on_roads = degrees.copy()
    on_roads[list(problems)] = np.nan
    if np.isnan(on_roads[weight > 0]).all():
        raise InvalidRequestError(f"no demand is on this map: {problems[int(weight.argmax())]}")
    stations, now, fallback = survey.present(targets)
    plan = Plan(
        demand, degrees, weight, problems, request.max_cost, stations, 0, now, now, fallback, 0
    )._replace(matched=None if demand.address is None else survey.demand)
    doubts = demand.warnings + _address_doubts(demand, side)
    if not count or request.goal is None:
        return plan, doubts

    if request.candidates is None:
        sites, costs, warnings, originals = _proposed(survey, on_roads, plan, request, progress)
    else:
        table = read_points(
            request.candidates, oracle.facilities, options, _CANDIDATES, "the candidates"
        )
        sites, costs, warnings, originals = _priced(survey, table, progress)
    progress(f"Choosing among {len(sites):,} candidates, for up to {request.time_limit_s:g} s", 1)
    chosen, gap = _choice(plan, costs, request.goal, count, request)
    plan = _with_sites(plan, [sites[at] for at in chosen], costs[:, chosen], gap)
    return plan._replace(site_originals=originals and originals.take(chosen)), doubts + warnings


def run_plan(
    oracle: Oracle, request: PlanRequest, progress: Progress
) -> tuple[PlanReport, PlanRows]:
    """Make a plan, and write the table and the chart that the request names."""
    output, chart = request.output, request.chart
    if output is not None:
        inputs = request.demand, request.candidates, oracle._path
        check_output(
            output, *(Path(each) for each in inputs if isinstance(each, str | os.PathLike))
        )
    for path in filter(None, (output, chart)):
        if not path.absolute().parent.is_dir():
            raise TableError(f"cannot write {path}: its folder does not exist")
    if chart is not None:
        check_chart(chart)
    plan, warnings = _make_plan(oracle, request, progress)
    rows = plan_rows(plan)
    if output is not None:
        written, left_out = rows.for_workbook() if output.suffix.lower() == ".xlsx" else (rows, [])
        written.write(output)
        warnings = warnings + left_out
    if chart is not None:
        progress("Drawing", 1)
        draw_plan(oracle._stored, plan, request, chart)
    return plan.report(oracle.info, warnings), rows
