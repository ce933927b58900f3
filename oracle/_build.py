"""The public entries to building, updating and learning speeds. Their libraries load on use."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from oracle._errors import BuildError, OracleError
from oracle._facade import Oracle
from oracle._values import Calibration, Info, MethodName, Metric, Point, ProfileName, Route
from oracle.store.container import FilePath, check_writable, replace_file, version_of

if TYPE_CHECKING:
    from oracle.building.updating import UpdateJob
    from oracle.tools.tables.table import TableOptions

MAX_EPSILON = 0.5
_CHART_FORMATS = (".png", ".svg", ".pdf")


def _check_settings(epsilon: float, metric: str, method: str, profile: str) -> None:
    choices = ("metric", metric, Metric), ("method", method, MethodName)
    for name, value, kind in (*choices, ("profile", profile, ProfileName)):
        if value not in get_args(kind):
            raise BuildError(f"{name} must be one of {', '.join(get_args(kind))}, not {value!r}")
    if not (isinstance(epsilon, Real) and 0 <= float(epsilon) <= MAX_EPSILON):
        raise BuildError(f"epsilon must be from 0 to {MAX_EPSILON}, not {epsilon!r}")
    if epsilon == 0 and method != "compact":
        raise BuildError("epsilon 0 needs the method `compact`; choose that or a larger epsilon")


def check_output(output: Path, inputs: Sequence[Any]) -> None:
    check_writable(output)
    paths = [Path(each) for each in inputs if isinstance(each, str | os.PathLike)]
    if any(path.resolve() == output.resolve() for path in paths):
        raise BuildError(f"the output would replace the input {output}; choose another name")


def path_of(value: object, name: str) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise BuildError(f"{name} must be the path of a file, not a {type(value).__name__}")
    return Path(value)


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


def _speed_files(model: object, speeds: object) -> tuple[Path | None, list[Path]]:
    feeds = [] if speeds is None else [path_of(each, "speeds") for each in _listed(speeds)]
    return None if model is None else path_of(model, "model"), feeds


def table_options(columns: Mapping[str, str] | None, crs: str | None, count: int) -> "TableOptions":
    """Describe the `count` tables that a call was given."""
    from oracle.tools.tables.table import TableOptions

    if not isinstance(columns, Mapping | None):
        raise BuildError('columns must map fields to headers, as in {"lat": "Y_COORD"}')
    flags = [f"{role}={header}" for role, header in (columns or {}).items()]
    return TableOptions.parse(flags, crs, table_count=count)


@contextmanager
def _within_memory() -> Iterator[None]:
    try:
        yield
    except MemoryError as error:
        raise BuildError(
            "out of memory; use the method `compact`, a larger epsilon or a smaller area"
        ) from error


def build(
    source: Any,
    output: FilePath,
    *,
    epsilon: float = 0.05,
    metric: Metric = "time",
    method: MethodName = "compact",
    profile: ProfileName = "car",
    labels: FilePath | None = None,
    facilities: Any = (),
    progress: Callable[[str, float], None] | None = None,
    facility_label: str | None = None,
    columns: Mapping[str, str] | None = None,
    crs: str | None = None,
    height: float | None = None,
    width: float | None = None,
    length: float | None = None,
    weight: float | None = None,
    model: FilePath | None = None,
    speeds: FilePath | Sequence[FilePath] = (),
    at: str | datetime | None = None,
    addresses: FilePath | Sequence[FilePath] = (),
) -> Info:
    """Build an oracle file, or raise BuildError and leave any file at `output` as it was.

    `source` is the path of a map file or a list of them, a `Download` or an OSMnx graph. `labels`
    is a TOML file of label definitions. `facilities` is a table's path or a GeoDataFrame, or a
    list of them; `facility_label` is for their rows that have none. `addresses` are tables of
    address points, which win over the map's. `columns`, such as {"lat": "Y_COORD"}, and `crs`
    describe the tables. The vehicle's `height`, `width` and `length` are in metres, and its
    `weight` in tonnes. `model`, `speeds` and `at` are as in `update`.
    `progress` is called, perhaps from another thread, with a stage and the share done.
    """
    _check_settings(epsilon, metric, method, profile)
    lists, (model_file, feeds) = _listed(facilities), _speed_files(model, speeds)
    points = [] if addresses is None else [path_of(a, "addresses") for a in _listed(addresses)]
    check_output(Path(output), [*_listed(source), labels, *lists, model_file, *feeds, *points])
    tables = table_options(columns, crs, len(lists) + len(feeds) + len(points))
    report = progress or (lambda stage, share: None)
    report("Reading the map", 0.0)

    from oracle.building.addresses.own import read_address_points
    from oracle.building.facilities.custom_labels import CustomLabels, read_custom_labels
    from oracle.building.facilities.sites import FacilityLists, read_lists
    from oracle.building.osm.roads.profiles import sized_profile
    from oracle.building.pipeline import BuildSettings, build_file, load_map
    from oracle.building.resources import Stage, Stages
    from oracle.building.speeds.weighing import read_speed_sources

    with _within_memory():
        # The user's files come first, so that a mistake in one shows before the map's long read.
        sources = read_speed_sources(model_file, feeds, at, tables)
        traveller = sized_profile(profile, height=height, width=width, length=length, weight=weight)
        custom = CustomLabels() if labels is None else read_custom_labels(Path(labels))
        given = FacilityLists(lists, facility_label, tables)
        reading = Stages(report, method).reporter(Stage.READING)
        return build_file(
            # No variable holds the map, so that `build_file` can free it.
            load_map(
                source,
                traveller,
                read_lists(given, custom),
                reading,
                read_address_points(points, tables),
            ),
            Path(output),
            BuildSettings(method, profile, metric, float(epsilon)),
            sources,
            report,
        )


def _update_job(
    file: FilePath,
    output: FilePath | None = None,
    *,
    model: object = None,
    speeds: object = (),
    at: object = None,
    facilities: object = None,
    facility_label: str | None = None,
    columns: Mapping[str, str] | None = None,
    crs: str | None = None,
    keep_speeds: bool = False,
) -> "UpdateJob":
    from oracle.building.facilities.sites import FacilityLists
    from oracle.building.updating import UpdateJob

    path = path_of(file, "file")
    target = path if output is None else path_of(output, "output")
    model_file, feeds = _speed_files(model, speeds)
    lists = None if facilities is None else _listed(facilities)
    version_of(path)  # A file that is missing is reported as that, and not as unwritable.
    check_output(target, [model_file, *feeds, *(lists or ())])
    tables = table_options(columns, crs, len(feeds) + len(lists or ()))
    given = None if lists is None else FacilityLists(lists, facility_label, tables)
    return UpdateJob(path, target, model_file, feeds, at, tables, given, keep_speeds=keep_speeds)


def update(
    file: FilePath,
    output: FilePath | None = None,
    *,
    model: FilePath | None = None,
    speeds: FilePath | Sequence[FilePath] = (),
    at: str | datetime | None = None,
    facilities: Any = None,
    facility_label: str | None = None,
    columns: Mapping[str, str] | None = None,
    crs: str | None = None,
    keep_speeds: bool = False,
    progress: Callable[[str, float], None] | None = None,
) -> Info:
    """Give an oracle file new speeds, or raise an OracleError and leave every file as it was.

    The file is replaced, unless `output` is given. Speeds are worked out afresh: the map's own,
    then the `model`, then the map's timed rules `at` a time ("now" or ISO 8601), then each of the
    `speeds` files. `facilities` replaces the user's own lists, and [] removes them. With
    `keep_speeds`, nothing else changes. The other arguments are as in `build`.
    """
    from oracle.building.updating import update_file

    job = _update_job(
        file,
        output,
        model=model,
        speeds=speeds,
        at=at,
        facilities=facilities,
        facility_label=facility_label,
        columns=columns,
        crs=crs,
        keep_speeds=keep_speeds,
    )
    with _within_memory():
        return update_file(job, job.read_sources(), progress or (lambda stage, share: None))


def keep_updated(
    file: FilePath, output: FilePath | None = None, **options: Any
) -> Iterator[Info | OracleError]:
    """Do as `update` does, and again whenever an input changes or the clock changes a speed.

    This never ends. It yields each file's Info, or the error that left the last file in place.
    """
    from oracle.building.updating import watch

    return watch(_update_job(file, output, **options))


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
