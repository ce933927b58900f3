"""The public entry to learning speeds. Its libraries are imported only when it runs."""

from collections.abc import Callable, Mapping
from pathlib import Path

from oracle._build import check_output, path_of, table_options
from oracle._errors import BuildError
from oracle._facade import Oracle
from oracle._info import Calibration
from oracle._values import Point, Route
from oracle.store.container import FilePath, replace_file

_CHART_FORMATS = (".png", ".svg", ".pdf")


def calibrate(
    file: FilePath,
    trips: FilePath,
    output: FilePath,
    *,
    chart: FilePath | None = None,
    columns: Mapping[str, str] | None = None,
    crs: str | None = None,
    progress: Callable[[str, float], None] | None = None,
) -> Calibration:
    """Fit a speed model to a table of past trips and write it as TOML, or raise BuildError.

    The model is relative to the map's own speeds, whatever `file` holds now; `update` applies it.
    `chart` is a picture to write, of predicted against measured times.
    """
    inputs = path_of(file, "file"), path_of(trips, "trips")
    model, picture = path_of(output, "output"), None if chart is None else path_of(chart, "chart")
    check_output(model, inputs)
    if picture:
        if picture.suffix.lower() not in _CHART_FORMATS:
            raise BuildError(f"the chart's name must end in one of {', '.join(_CHART_FORMATS)}")
        check_output(picture, [*inputs, model])

    from oracle.building.speeds.calibration.learning import MAX_SNAP_M, calibrate_file

    def open_file(path: Path) -> Callable[[Point, Point], Route]:
        opened = Oracle.open(path)
        return lambda origin, to: opened.route(origin, to=to, max_snap_m=MAX_SNAP_M)

    progress = progress or (lambda stage, share: None)
    options = table_options(columns, crs, 1)
    text, report, held_out = calibrate_file(*inputs, options, open_file, progress)
    replace_file(model, [text.encode()])
    if picture:
        from oracle.building.speeds.calibration.chart import draw_chart

        replace_file(picture, [draw_chart(*held_out[:3], report, picture.suffix[1:].lower())])
    progress("Fitting all trips", 1.0)
    return report
