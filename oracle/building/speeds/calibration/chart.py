"""Draws predicted against measured times, before and after, and how the percentiles were kept."""

from io import BytesIO

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from oracle._values import Calibration
from oracle.kernels.arrays import F64


def _draw_percentiles(axes: Axes, report: Calibration) -> None:
    percentiles = list(report.percentiles_kept["short"])
    places = np.arange(len(percentiles))
    least_s, most_s = report.middling_s
    labels = (
        f"short: under {least_s / 60:.1f} min",
        "middling",
        f"long: over {most_s / 60:.1f} min",
    )
    looks = zip(labels, ("#cfe3f3", "#9cc5e6", "#64a3d4"), (-0.28, 0, 0.28), strict=True)
    for kept, (label, colour, shift) in zip(report.percentiles_kept.values(), looks, strict=True):
        shares = [100 * share for share in kept.values()]
        bars = axes.bar(places + shift, shares, 0.26, color=colour, label=label)
        axes.bar_label(bars, fmt="%.0f", label_type="center", fontsize=9)
    axes.hlines(percentiles, places - 0.45, places + 0.45, "#c2410c", label="as promised")
    axes.set_xticks(places, map(str, percentiles))
    axes.set(ylim=(0, 125), yticks=range(0, 101, 25), box_aspect=1, xlabel="Percentile asked for")
    axes.set(ylabel="Trips within its time, %", title="How often each percentile was kept")
    axes.legend(loc="upper left", frameon=False, ncols=2)
    axes.spines[["top", "right"]].set_visible(False)


def draw_chart(
    measured_s: F64, before_s: F64, after_s: F64, report: Calibration, file_format: str
) -> bytes:
    figure = Figure(figsize=(15, 5.9), dpi=120, layout="constrained")
    # A few very long trips would squeeze the others into a corner.
    top_min = 1.15 * float(np.quantile([measured_s, before_s, after_s], 0.98, axis=1).max()) / 60
    ends = np.array([0, top_min])
    panels = (
        ("The map's own speeds", before_s, report.before["all"], "#777777"),
        ("With the model", after_s, report.after["all"], "#0b62a4"),
    )
    for number, (title, estimate_s, accuracy, colour) in enumerate(panels, 1):
        axes = figure.add_subplot(1, 3, number, aspect="equal")
        axes.scatter(estimate_s / 60, measured_s / 60, s=12, color=colour, alpha=0.55, linewidths=0)
        axes.plot(ends, ends, color="black", linewidth=1, label="as predicted")
        constant = f"one constant: median error {report.constant['all'].median_error:.0%}"
        axes.axhline(report.constant_s / 60, color="#15803d", linewidth=1, label=constant)
        for ratio, style, words, share in (
            (1.25, "--", "a quarter", accuracy.over_by_a_quarter),
            (1.5, ":", "a half", accuracy.over_by_a_half),
        ):
            label = f"{words} longer: {share:.0%} lie above"
            axes.plot(ends, ratio * ends, style, color="#c2410c", linewidth=1, label=label)
        axes.set(xlim=ends, ylim=ends, xlabel="Predicted minutes", ylabel="Measured minutes")
        axes.set_title(f"{title}: median error {accuracy.median_error:.0%}")
        axes.legend(loc="lower right", frameon=False)
        axes.spines[["top", "right"]].set_visible(False)
    _draw_percentiles(figure.add_subplot(1, 3, 3), report)
    figure.suptitle(f"{len(measured_s):,} trips, each predicted by a fit that had not seen it")
    picture = BytesIO()
    figure.savefig(picture, format=file_format)
    return picture.getvalue()
