"""Draws predicted against measured times, before and after."""

from io import BytesIO

import numpy as np
from matplotlib.figure import Figure

from oracle._values import Calibration
from oracle.kernels.arrays import F64


def draw_chart(
    measured_s: F64, before_s: F64, after_s: F64, report: Calibration, file_format: str
) -> bytes:
    figure = Figure(figsize=(10, 5.4), dpi=120, layout="constrained")
    # A few very long trips would squeeze the others into a corner.
    top_min = 1.15 * float(np.quantile([measured_s, before_s, after_s], 0.98, axis=1).max()) / 60
    ends = np.array([0, top_min])
    panels = (
        ("The map's own speeds", before_s, report.before["all"], "#777777"),
        ("With the model", after_s, report.after["all"], "#0b62a4"),
    )
    for number, (title, estimate_s, accuracy, colour) in enumerate(panels, 1):
        axes = figure.add_subplot(1, 2, number, aspect="equal")
        axes.scatter(estimate_s / 60, measured_s / 60, s=12, color=colour, alpha=0.55, linewidths=0)
        axes.plot(ends, ends, color="black", linewidth=1, label="as predicted")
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
    figure.suptitle(f"{len(measured_s):,} trips that the fit had not seen")
    picture = BytesIO()
    figure.savefig(picture, format=file_format)
    return picture.getvalue()
