"""Opens a table file of any kind. The content decides which, not the name."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from oracle.tables.coordinates import transformer
from oracle.tables.delimited import read_delimited
from oracle.tables.encoding import detect_encoding
from oracle.tables.fields import FACILITIES, Fields, Request
from oracle.tables.geojson import read_geojson
from oracle.tables.table import Table, TableError, TableOptions

# Remarks before it are not JSON, but the error should be about JSON.
_JSON_START = re.compile(r"(?:(?:```|//|#).*\n)*[\s\x1e]*(\{|\[\s*[{\]])")
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file; save it as XLSX or CSV",
    b"\x1f\x8b": "compressed; unpack it first",
    b"%PDF": "a PDF, not a table",
}


@contextmanager
def open_table(
    path: Path, options: TableOptions | None = None, fields: Fields = FACILITIES
) -> Iterator[Table]:
    """Raise TableError if the file as a whole is unusable. A bad row only carries its problem."""
    request = Request(path.name, fields, options or TableOptions())
    with ExitStack() as files:
        try:
            table = _open(path, request, files)
        except OSError as error:
            raise TableError(f"cannot read {path}: {error.strerror}") from error
        table.warnings += request.warnings
        if request.options.crs:
            table.to_degrees = transformer(request.options.crs, "--crs")
        yield table


def _open(path: Path, request: Request, files: ExitStack) -> Table:
    if path.exists() and not path.is_file():
        kind = "a folder" if path.is_dir() else "a pipe or device"
        raise TableError(f"{path} is {kind}; name a CSV, TSV, XLSX or GeoJSON file")
    raw = files.enter_context(path.open("rb"))
    start = raw.read(4)
    for magic, what in _OTHER_FORMATS.items():
        if start.startswith(magic):
            raise TableError(f"{path.name} is {what}")
    if start == b"PK\x03\x04":
        from oracle.tables.workbook import read_workbook

        return read_workbook(request, raw)

    encoding = detect_encoding(path)
    text = files.enter_context(
        path.open(encoding=encoding.name, errors=encoding.errors, newline="")
    )
    is_json = _JSON_START.match(text.read(4096))
    text.seek(0)
    if is_json:
        table = read_geojson(request, text)
    else:
        table = read_delimited(request, text, path.stat().st_size)
    if encoding.doubt:
        table.warnings.append(
            f"{path.name} {encoding.doubt}; if names look wrong, save it as UTF-8"
        )
    return table
