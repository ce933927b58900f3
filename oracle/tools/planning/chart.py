"""Draws a plan as a map for a report: today beside the proposal."""

import math
import warnings
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from oracle._errors import InvalidRequestError
from oracle._values import Info
from oracle.graph.geo import E7
from oracle.graph.streets import FERRY, ROAD_CLASSES, Streets
from oracle.kernels.arrays import F64, Bools, gather, owners
from oracle.query.areas.samples import Projection
from oracle.query.areas.viewport import thin
from oracle.store.container import replace_file
from oracle.store.layout import Stored
from oracle.tools.planning.report import Plan
from oracle.tools.planning.survey import Assignment, PlanRequest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FORMATS = (".png", ".svg", ".pdf")
_MAX_ROADS = 60_000
_MAX_NUMBERED = 30
# Colour-blind readers can tell these colours apart.
_GOOD, _GAINED, _BAD, _INK = "#56a5d8", "#009e73", "#d55e00", "#222222"
_SHADES = ("#56a5d8", "#b5cf8e", "#f0b840", "#d55e00", "#7a1f3d")

Group = tuple[str, str, Bools]  # A legend's text, its colour, and which demand points have it.


def check_chart(path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise InvalidRequestError(f"the chart's name must end in one of {', '.join(_FORMATS)}")


class _Sheet(NamedTuple):
    """What the maps of before and after share. Positions are in projected metres."""

    plan: Plan
    is_time: bool
    demand: F64
    stations: F64
    low: F64
    high: F64
    roads: list[F64]  # minor and major, each as one line with gaps

    def words(self, cost: float) -> str:
        amount, unit = (cost / 60, "min") if self.is_time else (cost / 1000, "km")
        return f"{amount:,.3g} {unit}" if amount < 100 else f"{amount:,.0f} {unit}"

    def groups(self, cost: F64) -> list[Group]:
        plan, is_reached = self.plan, np.isfinite(cost)
        if plan.max_cost is not None:
            was, now = plan.covers(plan.before.cost), plan.covers(cost)
            limit = self.words(plan.max_cost)
            return [
                (f"Within {limit}", _GOOD, was),
                (f"Newly within {limit}", _GAINED, now & ~was),
                (f"Beyond {limit}", _BAD, is_reached & ~now),
            ]
        both = np.concatenate([plan.before.cost, plan.after.cost])
        unit, both = 60 if self.is_time else 1000, both[np.isfinite(both)]
        step = unit * _round_down(max(np.quantile(both, 0.95) if len(both) else 0, 1) / unit / 3)
        band = np.minimum(np.ceil(cost / step) - 1, len(_SHADES) - 1).clip(0)
        names = [f"Up to {self.words(step * at)}" for at in range(1, len(_SHADES))]
        names.append(f"Over {self.words(step * len(names))}")
        return [(names[at], shade, is_reached & (band == at)) for at, shade in enumerate(_SHADES)]


def _round_down(value: float) -> float:
    """Return the nearest 1, 2 or 5 times a power of ten that is no greater."""
    power = 10.0 ** math.floor(math.log10(value))
    return max(each * power for each in (1, 2, 5) if each == 1 or each * power <= value)


def _roads(streets: Streets, projection: Projection, low: F64, high: F64) -> list[F64]:
    xy = projection.of_nodes(streets, np.arange(len(streets.node_id)))
    is_near = np.asarray(((xy > 2 * low - high) & (xy < 2 * high - low)).all(axis=1))
    is_shown = is_near[streets.point_node]
    edges = np.unique(owners(streets.first_point)[is_shown]).astype(np.int64)
    edges = edges[(streets.flags[edges] & FERRY) == 0]
    edges = edges[thin(streets, edges, _MAX_ROADS).chosen]
    is_major = streets.road_class[edges] <= ROAD_CLASSES.index("secondary")
    parts = (gather(streets.first_point, some) for some in (edges[~is_major], edges[is_major]))
    return [
        np.insert(xy[streets.point_node[points]], first[1:], np.nan, 0) for first, points in parts
    ]


def _sheet(stored: Stored, plan: Plan) -> _Sheet:
    on_map = np.delete(plan.degrees, list(plan.problems), axis=0) * E7
    projection = Projection(on_map[0, 1], float(np.median(on_map[:, 0])))
    degrees = np.array([(each.lat, each.lon) for each in plan.stations]).reshape(-1, 2)
    demand, stations = (projection.of_degrees(*(each.T * E7)) for each in (plan.degrees, degrees))
    used = np.union1d(plan.after.station, np.arange(len(stations) - plan.new_count, len(stations)))
    shown = np.concatenate([projection.of_degrees(*on_map.T), stations[used[used >= 0]]])
    middle, half = (shown.min(axis=0) + shown.max(axis=0)) / 2, np.ptp(shown, axis=0) / 2
    half = 1.12 * np.maximum(half, max(0.6 * half.max(), 200))
    low, high = middle - half, middle + half
    roads = _roads(stored.network.streets, projection, low, high)
    return _Sheet(plan, stored.info.metric == "time", demand, stations, low, high, roads)


def _dots(axes: "Axes", xy: F64, **style: Any) -> None:
    axes.scatter(xy[:, 0], xy[:, 1], **style)


def _draw_demand(axes: "Axes", sheet: _Sheet, cost: F64) -> None:
    weight = sheet.plan.weight
    usual = np.clip(25_000 / len(weight), 2, 45)
    size = usual * np.clip(weight / weight[weight > 0].mean(), 0.2, 6)
    for words, colour, shown in sheet.groups(cost):
        if shown.any():
            style: dict[str, Any] = {"color": colour, "alpha": 0.8, "linewidths": 0, "zorder": 3}
            _dots(axes, sheet.demand[shown], s=size[shown], label=words, **style)
    if (lost := np.isinf(cost)).any():
        style = {"color": "#555555", "marker": "x", "linewidths": 0.6, "zorder": 3}
        _dots(axes, sheet.demand[lost], s=min(4 * usual, 25), label="Not reached", **style)


def _draw_stations(axes: "Axes", sheet: _Sheet, with_new: bool) -> None:
    old, new = np.split(sheet.stations, [len(sheet.stations) - sheet.plan.new_count])
    if len(old):
        style: dict[str, Any] = {"color": _INK, "edgecolors": "white", "marker": "s", "zorder": 4}
        _dots(axes, old, s=np.clip(2500 / len(old), 8, 55), label="Existing station", **style)
    if with_new and len(new):
        is_numbered = len(new) <= _MAX_NUMBERED
        style = {"color": "#ffe14d", "edgecolors": _INK, "zorder": 5, "label": "New site"}
        _dots(axes, new, s=190 if is_numbered else 40, **style)
        for number, (x, y) in enumerate(new if is_numbered else (), 1):
            axes.text(
                x,
                y,
                str(number),
                ha="center",
                va="center_baseline",
                size=8,
                weight="bold",
                zorder=6,
            )


def _draw_scale(axes: "Axes", sheet: _Sheet) -> None:
    size = sheet.high - sheet.low
    (x, y), length_m = sheet.low + 0.03 * size, _round_down(size[0] / 4)
    axes.plot([x, x + length_m], [y, y], color=_INK, linewidth=2, solid_capstyle="butt", zorder=7)
    words = f"{length_m / 1000:g} km" if length_m >= 1000 else f"{length_m:g} m"
    axes.text(x + length_m / 2, y + size[1] / 100, words, ha="center", va="bottom", size=8)
    axes.text(0.97, 0.97, "↑\nN", transform=axes.transAxes, ha="center", va="top", size=10)


def _caption(sheet: _Sheet, service: Assignment) -> str:
    plan, parts = sheet.plan, []
    figures = plan.figures(service)
    if plan.max_cost is not None:
        share = math.floor(1000 * figures.covered_weight / plan.weight.sum() + 1e-9) / 1000
        parts.append(f"{share:.1%} within {sheet.words(plan.max_cost)}")
    if figures.average_cost is not None and figures.worst_cost is not None:
        parts.append(f"average {sheet.words(figures.average_cost)}")
        parts.append(f"worst {sheet.words(figures.worst_cost)}")
    return ", ".join(parts)


def _draw_map(axes: "Axes", sheet: _Sheet, is_after: bool) -> None:
    plan = sheet.plan
    service = plan.after if is_after else plan.before
    for line, colour, width in zip(sheet.roads, ("#d5d5d5", "#a5a5a5"), (0.35, 0.7), strict=True):
        axes.plot(*line.T, color=colour, linewidth=width, zorder=1)
    _draw_demand(axes, sheet, service.cost)
    _draw_stations(axes, sheet, is_after)
    _draw_scale(axes, sheet)
    title = (
        f"With {plan.new_count:,} new site{'s' * (plan.new_count != 1)}" if is_after else "Today"
    )
    axes.set_title(f"{title}\n{_caption(sheet, service)}", loc="left", size=11)
    (west, south), (east, north) = sheet.low, sheet.high
    axes.set(xlim=(west, east), ylim=(south, north), xticks=[], yticks=[], aspect="equal")
    axes.spines[:].set_color("#bbbbbb")


def _basis(info: Info) -> str:
    """Name the profile and the speeds, for a reader who has nothing but the chart."""
    speeds, parts = info.speeds, [f"Profile: {info.profile}"]
    if info.metric == "time":
        given = ", ".join(filter(None, [speeds.model, *speeds.feeds]))
        parts.append(f"Speeds: {given or 'from the map, for free-flowing roads'}")
    if speeds.at:
        parts.append(f"At {speeds.at}")
    if speeds.closed_ways:
        parts.append(f"Closed roads: {speeds.closed_ways:,}")
    return ". ".join(parts)


def draw_plan(stored: Stored, plan: Plan, request: PlanRequest, path: Path) -> None:
    from matplotlib.figure import Figure

    sheet = _sheet(stored, plan)
    has_today, has_new = len(plan.stations) > plan.new_count, plan.new_count > 0
    panels = [False, True] if has_today and has_new else [has_new]  # True shows the new sites.
    size = sheet.high - sheet.low
    width, height = size / size.max() * (10 - 2 * len(panels))
    figure = Figure((max(width * len(panels), 8), height + 1.6), dpi=150)
    figure.set_layout_engine("constrained", h_pad=0.1, w_pad=0.08)
    keys: dict[str, Any] = {}
    for number, is_after in enumerate(panels, 1):
        _draw_map(axes := figure.add_subplot(1, len(panels), number), sheet, is_after)
        keys.update(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    legend = figure.legend(
        keys.values(),
        keys.keys(),
        loc="outside lower center",
        ncols=4 * len(panels),
        frameon=False,
        fontsize=9,
        borderpad=2.2,
    )
    for handle in legend.legend_handles:
        handle.set_sizes([45])  # type: ignore[union-attr]
    what = " or ".join(request.labels).replace("_", " ") or "site"
    measure = "Travel time" if sheet.is_time else "Road distance"
    title = f"{measure} {request.options.get('direction', 'to')} the nearest {what}"
    figure.suptitle(title, size=14, weight="bold", parse_math=False)
    source = f"{_basis(stored.info)}.\nDots are demand, sized by weight. {stored.info.attribution}"
    figure.text(
        0.5, 0.005, source, ha="center", va="bottom", size=7, color="#555555", parse_math=False
    )
    picture = BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # A label may be in any script.
        figure.savefig(picture, format=path.suffix.lower()[1:])
    replace_file(path, [picture.getvalue()])
