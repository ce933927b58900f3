"""Opens a table file of any kind. The content decides which, not the name.

A format's module is imported when it is needed, so that serving loads none of their libraries.
"""

import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO, BinaryIO

from oracle.tools.tables.cells import is_words
from oracle.tools.tables.containers import Archive
from oracle.tools.tables.delimited import read_delimited
from oracle.tools.tables.encoding import detect_encoding
from oracle.tools.tables.fields import FACILITIES, Fields, Request
from oracle.tools.tables.geojson import read_geojson
from oracle.tools.tables.kml import read_kml
from oracle.tools.tables.table import (
    Block,
    Table,
    TableError,
    TableOptions,
    cells_of,
    over_limit,
    texts_of,
)

_READ = "CSV, XLSX, GeoJSON, Shapefile, GeoPackage, KML or Parquet"
_SAVE = f"save it as {_READ}"
_UNPACK = "unpack it first"
_SPOOL_MEMORY_BYTES = 1 << 20
# Leading comments or a Markdown fence count too, so that the user gets an error about JSON.
_JSON_START = re.compile(r"(?:(?:```|//|#).*\n)*[\s\x1e]*(\{|\[\s*[{\]])")
_XML_ROOT = re.compile(
    r"\s*+(?:<\?.*?\?>\s*+|<!--.*?-->\s*+)*+<(?:!(?i:doctype)\s+)?(?:\w+:)?(\w+)", re.DOTALL
)
_OTHER_XML = {
    "gpx": "a GPX file",
    "osm": "an OpenStreetMap file",
    "html": "a web page",
    "table": "a web page",
    "workbook": "an Excel 2003 XML workbook",
    "featurecollection": "a GML file",
    "ogrvrtdatasource": "a GDAL VRT, which only points to other files",
    "graphml": "a GraphML file",
}
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel file; save it as XLSX or CSV",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": f"compressed; {_UNPACK}",
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[ \0]": f"a 7z, RAR or tar archive; {_UNPACK}",
    rb"%PDF": "a PDF, not a table",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": "an image, not a table",
    rb"NEAREST\0": "an oracle file, not a table",
    rb".{6}OSMHeader": "an OpenStreetMap PBF map, not a table",
    rb"fgb\x03": f"a FlatGeobuf file; {_SAVE}",
    rb"ARROW1\0|FEA1\0": f"an Arrow or Feather file; {_SAVE}",
    rb".{4}Standard (?:Jet|ACE) DB": f"an Access database; {_SAVE}",
    rb"[\x03\x30\x83\x8b].[\x01-\x0c][\x01-\x1f].{8}\0\0": "a dBase table; name its .shp file",
    rb"PARE.*\0": "an encrypted Parquet file",
}
_OTHER_ZIPS = {
    "xl/workbook.bin": "a binary Excel workbook (XLSB)",
    "content.xml": "an OpenDocument file (ODS)",
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint presentation",
    "index/document.iwa": "an Apple Numbers file",
}


@contextmanager
def open_table(
    path: Path, options: TableOptions | None = None, fields: Fields = FACILITIES
) -> Iterator[Table]:
    """Raise TableError if the file as a whole is unusable. A bad row only carries its problem."""
    request = Request(path.name, fields, options or TableOptions())
    with ExitStack() as cleanup:
        try:
            table = _open(path, request, cleanup)
        except OSError as error:
            raise TableError(f"cannot read {path}: {error.strerror}") from error
        yield completed(table, request)


def completed(table: Table, request: Request) -> Table:
    """Add to a format's table what is the same for every format."""
    table.warnings = request.warnings
    table.blocks = _counted(table.name, table.blocks, request.fields.max_rows)
    if not (table.has_geometry and table.roles.get("lat") == len(table.columns) - 2):
        table.to_degrees = request.to_degrees()
    table.named = frozenset(
        role for role, header in request.options.columns if role in table.roles or not header
    )
    if request.fields.takes_address and table.named.isdisjoint(("lat", "lon")):
        _settle_location(table)
    is_spare = request.fields.takes_address and not table.is_by_address
    if is_spare and table.named & table.roles.keys() & {"address", "street"}:
        advice = "" if table.has_geometry else "; to leave them out, add --column lat="
        table.warnings.append(f"{table.name} has positions, which win over addresses{advice}")
    return table


def _settle_location(table: Table) -> None:
    """A column such as `location` gives no position if its first rows hold nothing but words."""
    header, roles = table.header("lat"), table.roles
    if not (header.casefold() in ("location", "position") and roles["lat"] == roles.get("lon")):
        return
    if (first := next(table.blocks, None)) is None:
        return
    table.blocks = chain([first], table.blocks)
    texts = list(filter(None, texts_of(cells_of(first.columns[roles["lat"]]))))
    has_other = bool(roles.keys() & {"address", "street"})
    if texts and all(map(is_words, texts)) and (has_other or header.casefold() == "location"):
        column = roles.pop("lat")
        del roles["lon"]
        if not has_other:
            roles["address"] = column
        table.warnings.append(
            f"{table.name}: column {header!r} holds no coordinates, and is "
            + ("not used" if has_other else "read as the address")
        )


def _counted(name: str, blocks: Iterator[Block], max_rows: int) -> Iterator[Block]:
    row_count = 0
    for block in blocks:
        row_count += len(block.numbers)
        if row_count > max_rows:
            raise over_limit(name, "a length", max_rows, "rows")
        yield block


def is_parquet(path: Path) -> bool:
    """Tell whether a path is a Parquet file, or a folder that holds some."""
    if path.is_dir():
        from oracle.tools.tables.arrow import parquet_files

        return bool(parquet_files(path))
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(64)
    return start.startswith(b"PAR1") and not start[4:5].isalnum() and start[4:5] not in b",;\t|_ "


def _open(path: Path, request: Request, cleanup: ExitStack) -> Table:
    if is_parquet(path):
        from oracle.tools.tables.arrow import read_dataset, survey

        return read_dataset(request, survey(path))
    if path.exists() and not path.is_file():
        kind = "a folder" if path.is_dir() else "a pipe or device"
        raise TableError(f"{path} is {kind}; name a file of {_READ}")
    raw = cleanup.enter_context(path.open("rb"))
    start = raw.read(512)
    for magic, what in _OTHER_FORMATS.items():
        if re.match(magic, start, re.DOTALL):
            raise TableError(f"{path.name} is {what}")
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _open_zip(request, raw, cleanup)
    if start.startswith(b"SQLite format 3\0"):
        from oracle.tools.tables.layers import read_geopackage

        return read_geopackage(request, path, cleanup)
    if start.startswith(b"\0\0\x27\x0a"):
        from oracle.tools.tables.layers import read_shapefile

        if path.suffix.lower() == ".shx":
            raise TableError(f"{path.name} is a Shapefile's index; name the .shp file beside it")
        return read_shapefile(request, path, cleanup)
    return _open_text(path, request, cleanup)


def _spool(cleanup: ExitStack) -> IO[bytes]:
    return cleanup.enter_context(tempfile.SpooledTemporaryFile(_SPOOL_MEMORY_BYTES))


def _open_zip(request: Request, file: BinaryIO, cleanup: ExitStack) -> Table:
    archive = Archive(request.name, file)
    for member, what in _OTHER_ZIPS.items():
        if member in archive:
            raise TableError(f"{request.name} is {what}; {_SAVE}")
    if "_rels/.rels" in archive:
        from oracle.tools.tables.workbook import read_workbook

        return read_workbook(request, archive)
    if archive.ending_in(".shp"):
        from oracle.tools.tables.layers import read_zipped_shapefile

        return read_zipped_shapefile(request, archive, cleanup)
    if documents := archive.ending_in(".kml"):
        main = "doc.kml" if "doc.kml" in archive else documents[0]
        return read_kml(request, archive.read(main), _spool(cleanup))
    if archive.ending_in(".gdbtable"):
        raise TableError(f"{request.name} is an Esri file geodatabase; {_SAVE}")
    raise TableError(f"{request.name} is a zip archive with no Shapefile or KML; {_UNPACK}")


def _open_text(path: Path, request: Request, cleanup: ExitStack) -> Table:
    encoding = detect_encoding(path)
    if encoding.doubt:
        request.warnings.append(
            f"{path.name} {encoding.doubt}; if names look wrong, save it as UTF-8"
        )
    text = cleanup.enter_context(
        path.open(encoding=encoding.name, errors=encoding.errors, newline="")
    )
    start = text.read(4096)
    text.seek(0)
    if _JSON_START.match(start):
        return read_geojson(request, text, _spool(cleanup))
    root = match[1].lower() if (match := _XML_ROOT.match(start)) else ""
    if root == "kml":
        text.read(len(start) - len(start.lstrip()))  # XML allows nothing before its declaration.
        return read_kml(request, iter(partial(text.read, 1 << 16), ""), _spool(cleanup))
    if root in _OTHER_XML or start.lstrip().startswith("<?xml"):
        raise TableError(
            f"{path.name} is {_OTHER_XML.get(root, 'XML of an unknown kind')}; {_SAVE}"
        )
    return read_delimited(request, text, path.stat().st_size)
