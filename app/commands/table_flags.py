"""The flags of every command that reads a table. `TableOptions.parse` takes their values."""

from typing import Annotated

import typer

ColumnFlag = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="FIELD=NAME",
        help="The column of a table that holds a field, as in lat=Y_COORD. Repeatable.",
    ),
]
CrsFlag = Annotated[
    str | None,
    typer.Option(
        "--crs", help="The coordinate system of a table that declares none, as in EPSG:25832."
    ),
]
