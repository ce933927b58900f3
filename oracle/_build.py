"""The public entry to the build. The libraries that it needs are imported only when it runs."""

import os
from collections.abc import Callable, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, get_args

from oracle._errors import BuildError
from oracle._info import Info
from oracle._values import MethodName, Metric, ProfileName
from oracle.store.container import check_writable

MAX_EPSILON = 0.5


def _check_settings(epsilon: float, metric: str, method: str, profile: str) -> None:
    choices = ("metric", metric, Metric), ("method", method, MethodName)
    for name, value, kind in (*choices, ("profile", profile, ProfileName)):
        if value not in get_args(kind):
            raise BuildError(f"{name} must be one of {', '.join(get_args(kind))}, not {value!r}")
    if not (isinstance(epsilon, Real) and 0 <= float(epsilon) <= MAX_EPSILON):
        raise BuildError(f"epsilon must be from 0 to {MAX_EPSILON}, not {epsilon!r}")
    if epsilon == 0 and method != "compact":
        raise BuildError("epsilon 0 needs the method `compact`; choose that or a larger epsilon")


def _check_output(output: Path, inputs: Sequence[Any]) -> None:
    check_writable(output)
    paths = [Path(each) for each in inputs if isinstance(each, str | os.PathLike)]
    if any(path.resolve() == output.resolve() for path in paths):
        raise BuildError(f"the output would replace the input {output}; choose another name")


def build(
    source: Any,
    output: str | os.PathLike[str],
    *,
    epsilon: float = 0.05,
    metric: Metric = "time",
    method: MethodName = "compact",
    profile: ProfileName = "car",
    labels: str | os.PathLike[str] | None = None,
    facilities: Any = (),
    progress: Callable[[str, float], None] | None = None,
) -> Info:
    """Build an oracle file, or raise BuildError and leave any file at `output` as it was.

    `source` is the path of a map file, a `Download` or an OSMnx graph. `labels` is a TOML file of
    label definitions. `facilities` is a table's path or a GeoDataFrame, or a list of them.
    `progress` is called, perhaps from another thread, with a stage and the share done.
    """
    _check_settings(epsilon, metric, method, profile)
    lists = list(facilities) if isinstance(facilities, list | tuple) else [facilities]
    _check_output(Path(output), [source, labels, *lists])
    report = progress or (lambda stage, share: None)
    report("Reading the map", 0.0)

    from oracle.building.pipeline import build_file
    from oracle.maps.load import load_map

    try:
        return build_file(
            load_map(source, profile=profile, labels=labels, facilities=lists),
            Path(output),
            epsilon=float(epsilon),
            metric=metric,
            method=method,
            profile=profile,
            progress=report,
        )
    except MemoryError as error:
        raise BuildError(
            "out of memory; use the method `compact`, a larger epsilon or a smaller area"
        ) from error
