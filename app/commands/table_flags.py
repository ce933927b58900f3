"""The flags of the commands that read or write tables. `TableOptions.parse` takes the first two."""

from pathlib import Path
from typing import Annotated

import typer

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
