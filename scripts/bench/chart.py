"""The chart of docs/performance.md."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from scripts.bench.in_process import OURS, Figures
from scripts.bench.over_http import Race
from scripts.bench.report import figure

_OUR_COLOUR, _PEER_COLOUR = "#1f6feb", "#9aa4b1"


def _bars(axes: Any, title: str, bars: Sequence[tuple[str, float]]) -> None:
    names, values = zip(*bars, strict=True)
    colours = [_OUR_COLOUR if OURS in name else _PEER_COLOUR for name in names]
    drawn = axes.barh(names, values, color=colours, log=True)
    axes.bar_label(drawn, [figure(value) for value in values], padding=3)
    axes.set_title(title, loc="left", fontsize=11, fontweight="bold")
    axes.set_xlim(min(values) / 4, max(values) * (max(values) / min(values)) ** 0.25)
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)


def draw(races: Sequence[Race], by_vertex: Figures, by_coordinates: Figures, path: Path) -> None:
    chart = Figure(figsize=(12, 4.4), layout="constrained")
    panels = chart.subplot_mosaic(
        [["http", "vertex"], ["http", "coordinates"]],
        height_ratios=[len(by_vertex), len(by_coordinates)],
    )
    rates = [
        (f"{race.question}: {name}", speed.per_second)
        for race in races
        for name, speed in ((OURS, race.ours), ("OSRM", race.osrm))
    ]
    _bars(panels["http"], "Answers a second over HTTP", rates)
    for start, times in ("vertex", by_vertex), ("coordinates", by_coordinates):
        quickest_first = sorted(times.items(), key=lambda item: item[1])
        _bars(panels[start], f"Microseconds to a hospital, by {start}", quickest_first)
    chart.savefig(path, dpi=110)
