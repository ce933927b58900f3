"""Flags that several commands share: a question's options, and those for reading tables."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

import typer

from oracle._for_app import options

Command = TypeVar("Command", bound=Callable[..., None])

# An option's type and placeholder on the command line, where they differ from Python's.
_AS_FLAG: dict[Any, tuple[Any, str | None]] = {
    options.Texts: (list[str] | None, None),
    options.Areas: (list[Path] | None, "GEOJSON"),
    options.Time | None: (str | None, "TIME"),
}

PointsArgument = Annotated[
    Path, typer.Argument(help="A table with lat and lon, node or shapes; or label:NAME.")
]
ColumnFlag = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="FIELD=NAME",
        help="The column of a table that holds a field, as in lat=Y_COORD; `heading=` "
        "means that none does. Repeatable.",
    ),
]
CrsFlag = Annotated[
    str | None,
    typer.Option(
        "--crs", help="The coordinate system of a table that declares none, as in EPSG:25832."
    ),
]
OutputFlag = Annotated[
    Path,
    typer.Option("--output", "-o", help="A .csv, .tsv, .geojson, .xlsx, .parquet or .gpkg file."),
]
SchedulerFlag = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on, as in tcp://HOST:8786."),
]


def _flag(name: str, kind: Any, option: options.Option) -> inspect.Parameter:
    names = ["--" + name.replace("_", "-"), *["-" + name] * (len(name) == 1)]
    flag_kind, metavar = _AS_FLAG.get(kind, (kind, None))
    default = None if kind in _AS_FLAG else option.default
    if isinstance(default, float) and default.is_integer():
        default = int(default)
    text = option.help + " Repeatable." * (option.default == ())
    annotation = Annotated[flag_kind, typer.Option(*names, metavar=metavar, help=text)]  # type: ignore[valid-type]
    keyword = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, keyword, default=default, annotation=annotation)


def with_option_flags(command: Command) -> Command:
    """Give a command a flag for each option in the group that its `**options` names."""
    signature, annotations = inspect.signature(command), command.__annotations__
    (group,) = get_args(annotations.pop("options"))
    flags = [_flag(name, *declared) for name, declared in options.declared(group).items()]
    own = list(signature.parameters.values())[:-1]
    annotations.update({flag.name: flag.annotation for flag in flags})
    vars(command)["__signature__"] = signature.replace(parameters=own + flags)
    return command
