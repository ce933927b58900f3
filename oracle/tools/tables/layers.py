"""Reads Shapefiles and GeoPackages through GDAL.

GDAL opens whatever a file points to, and pyogrio cannot limit its drivers. So GDAL never sees the
user's file. It gets a copy in a private folder, under a fixed name, that only one driver can claim
and that holds nothing but the shapes and their attributes.
"""

import codecs
import re
import shutil
import sqlite3
import struct
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyogrio.raw

from oracle.tools.tables import limits
from oracle.tools.tables.arrow import FAULTS, Batches, Geometry, arrow_table
from oracle.tools.tables.containers import Archive
from oracle.tools.tables.encoding import guess_encoding
from oracle.tools.tables.fields import Request
from oracle.tools.tables.table import Table, TableError, over_limit

_SHAPEFILE_START = b"\0\0\x27\x0a"  # Its NULs keep GDAL's text drivers from claiming the file.
_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_SAMPLE_BYTES = 4 << 20
_CATALOGUE = ("gpkg_contents", "gpkg_geometry_columns", "gpkg_spatial_ref_sys")
_MAX_SQL_STEPS = 20_000_000
_BATCH_ROWS = 1_024
_CURVED_TYPES = range(7, 18)  # WKB's curved types, and collections, which may hold curves.
_LOCAL_TIME = r"^\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d{1,3})?)?"
# Times are read as text, because GDAL would take one without a zone for UTC.
_open = partial(
    pyogrio.raw.open_arrow, batch_size=_BATCH_ROWS, use_pyarrow=True, datetime_as_string=True
)


def _private_folder(cleanup: ExitStack) -> Path:
    return Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="nearest-")))


def _pieces(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        yield from iter(partial(file.read, 1 << 20), b"")


def read_shapefile(request: Request, path: Path, cleanup: ExitStack) -> Table:
    """Read a .shp file, and those beside it that have its name."""
    beside = {
        suffix: each
        for suffix in _SHAPEFILE_PARTS[1:]
        for each in (path.with_suffix(suffix.upper()), path.with_suffix(suffix))
        if each.is_file()
    }
    parts = {suffix: _pieces(each) for suffix, each in (beside | {".shp": path}).items()}
    return _read_parts(request, parts, cleanup)


def read_zipped_shapefile(request: Request, archive: Archive, cleanup: ExitStack) -> Table:
    layers = archive.ending_in(".shp")
    request.warn_of_unread("layer", layers[0], layers[1:])
    members = {suffix: layers[0].removesuffix(".shp") + suffix for suffix in _SHAPEFILE_PARTS}
    parts = {
        suffix: archive.read(member, limits.PADDED_FACTOR)
        for suffix, member in members.items()
        if member in archive
    }
    return _read_parts(request, parts, cleanup)


def _read_parts(request: Request, parts: dict[str, Iterator[bytes]], cleanup: ExitStack) -> Table:
    name, copy = request.name, _private_folder(cleanup) / "layer.shp"
    if ".shx" not in parts:
        raise TableError(f"{name} lacks its .shx file; keep a Shapefile's parts together")
    if ".dbf" not in parts:
        request.warnings.append(f"{name} lacks its .dbf file, which holds the columns")
    crs, page = (
        next(parts.pop(suffix, iter(())), b"").decode("utf-8-sig", "replace").strip()
        for suffix in (".prj", ".cpg")
    )
    for suffix, pieces in parts.items():
        with copy.with_suffix(suffix).open("wb") as file:
            file.writelines(pieces)
    if not next(_pieces(copy), b"").startswith(_SHAPEFILE_START):
        raise TableError(f"{name} is damaged: its .shp file is not a Shapefile")
    if ".dbf" in parts and (
        page := _declared_page(page) or _code_page(request, copy.with_suffix(".dbf"))
    ):
        copy.with_suffix(".cpg").write_text(page[:40], "ascii", "replace")
    return _read_layer(request, copy, None, "ESRI Shapefile", crs or None, cleanup)


def _declared_page(text: str) -> str:
    """Return GDAL's name for the encoding in a .cpg file, or "" if it names none, as "System"."""
    if part := re.search(r"8859\D?(\d{1,2})$", text):
        return f"ISO-8859-{part[1]}"
    number = re.fullmatch(r"(?:ansi|oem|windows|cp)?[ _-]?(\d{3,5})", text, re.IGNORECASE)
    try:
        name = codecs.lookup(f"cp{number[1]}" if number else text).name
    except (LookupError, ValueError):
        return ""
    return name.upper() if number or name == "utf-8" else text


def _code_page(request: Request, dbf: Path) -> str:
    """Name the encoding of a table whose .cpg file does not, or return "" if its header does."""
    with dbf.open("rb") as file:
        header = file.read(32).ljust(32, b"\0")
        file.seek(struct.unpack_from("<H", header, 8)[0])
        sample = file.read(_SAMPLE_BYTES)
    # The sample may end within a letter.
    is_utf8 = "\ufffd" not in sample.decode(errors="replace")[:-1]
    names_page = header[29] not in (0, 0x57)  # 0x57 is whichever page the writer's Windows had.
    if is_utf8 and not (names_page and sample.isascii()):
        return "UTF-8" if len(sample) < _SAMPLE_BYTES or not sample.isascii() else ""
    if names_page:
        return ""
    encoding = guess_encoding(b" ".join(sample.split())[:100_000])
    request.warnings.append(
        f"{request.name} {encoding.doubt}; if names look wrong, add a .cpg file"
    )
    return "CP1252" if encoding.name.startswith("utf") else encoding.name.upper()


def read_geopackage(request: Request, path: Path, cleanup: ExitStack) -> Table:
    """Read the first layer of shapes or, without one, the first table."""
    copy = _private_folder(cleanup) / "layer.gpkg"
    shutil.copyfile(path, copy)
    if (log := path.with_name(f"{path.name}-wal")).is_file():  # Recent edits by a running GIS.
        shutil.copyfile(log, f"{copy}-wal")
    try:
        with closing(sqlite3.connect(copy, isolation_level=None)) as database:
            layer, crs = _strip(request, database)
    except (sqlite3.Error, ValueError) as error:
        raise TableError(f"{request.name} is damaged: {str(error)[:200]}") from error
    return _read_layer(request, copy, layer, "GPKG", crs, cleanup)


def _strip(request: Request, database: sqlite3.Connection) -> tuple[str, str | None]:
    """Delete all but one layer and the catalogue, so no SQL can run. Return its name and CRS."""
    name, run = request.name, database.execute
    database.set_progress_handler(lambda: 1, _MAX_SQL_STEPS)
    run("PRAGMA trusted_schema = OFF")
    run("PRAGMA journal_mode = OFF")
    run("PRAGMA ignore_check_constraints = ON")
    run("PRAGMA writable_schema = ON")
    run("DELETE FROM sqlite_master WHERE type IN ('view', 'trigger') OR NOT rootpage")
    run("PRAGMA writable_schema = RESET")
    # Ask SQLite how it parsed the schema, since a crafted file can label a view as a table.
    kinds = {row[1]: row[2] for row in run("PRAGMA main.table_list")}
    if set(kinds.values()) != {"table"}:
        raise TableError(f"{name} is damaged: its schema is not what it claims")
    tables = {table.lower() for table in kinds}
    if not tables >= {"gpkg_contents", "gpkg_spatial_ref_sys"}:
        raise TableError(f"{name} is an SQLite database, not a GeoPackage")
    _check_stored(name, run, _CATALOGUE)
    listed = run(
        "SELECT table_name FROM gpkg_contents WHERE data_type IN ('features', 'attributes') "
        "AND table_name != 'layer_styles' ORDER BY data_type DESC, rowid LIMIT 1000"
    )
    layers = sorted((str(row[0]) for row in listed), key=lambda each: each.lower() not in tables)
    if not layers or layers[0].lower() not in tables:
        raise TableError(f"{name} has no stored layer; views and rasters are not read")
    layer = layers[0]
    request.warn_of_unread("layer", layer, layers[1:])
    _check_stored(name, run, [layer])
    crs = _layer_crs(run, layer) if "gpkg_geometry_columns" in tables else None

    run("PRAGMA writable_schema = ON")
    run(
        "DELETE FROM sqlite_master WHERE lower(tbl_name) NOT IN (?, ?, ?, lower(?))",
        [*_CATALOGUE, layer],
    )
    run("PRAGMA writable_schema = RESET")
    run("DELETE FROM gpkg_contents WHERE table_name != ?", [layer])
    run("DELETE FROM gpkg_spatial_ref_sys")
    run("PRAGMA application_id = 0x47504B47")
    return layer, crs


def _check_stored(name: str, run: Callable[..., Any], tables: Iterable[str]) -> None:
    for table in tables:
        for (column,) in run("SELECT name FROM pragma_table_xinfo(?) WHERE hidden = 2", [table]):
            raise TableError(
                f"{name} works out its column {column!r} by SQL; export the layer anew"
            )


def _layer_crs(run: Callable[..., Any], layer: str) -> str | None:
    found = run(
        "SELECT organization, organization_coordsys_id, definition FROM gpkg_spatial_ref_sys "
        "JOIN gpkg_geometry_columns USING (srs_id) WHERE table_name = ?",
        [layer],
    )
    authority, code, definition = map(str, found.fetchone() or ("", "", "undefined"))
    if authority.upper() == "EPSG":
        return f"EPSG:{code}"
    return None if "undefined" in definition[:30].lower() else definition


def _time_types(copy: Path, layer: str | None, info: dict[str, Any]) -> dict[str, Any]:
    """Return the type of each column of times that have one offset, or none. The rest stay text."""
    kinds = zip(info["fields"], info["ogr_types"], strict=True)
    offsets = {name: set[str]() for name, kind in kinds if kind == "OFTDateTime"}
    if offsets:
        with _open(copy, layer=layer, columns=list(offsets), read_geometry=False) as (_, reader):
            for batch in reader:
                for name, seen in offsets.items():
                    ends = pc.replace_substring_regex(batch[name].drop_null(), _LOCAL_TIME, "")
                    seen.update(ends.unique().to_pylist())
    zones = {name: "".join(seen) for name, seen in offsets.items() if len(seen) <= 1}
    return {
        name: pa.timestamp("ms", zone.replace("Z", "UTC") or None)
        for name, zone in zones.items()
        if re.fullmatch(r"Z?|[+-]\d\d:\d\d", zone)
    }


def _read_layer(
    request: Request,
    copy: Path,
    layer: str | None,
    driver: str,
    crs: str | None,
    cleanup: ExitStack,
) -> Table:
    name = request.name
    try:
        with warnings.catch_warnings(action="ignore"):
            info = pyogrio.read_info(copy, layer=layer, force_feature_count=True)
            times = _time_types(copy, layer, info)
            meta, reader = cleanup.enter_context(_open(copy, layer=layer, return_fids=True))
    except FAULTS as error:
        raise TableError(f"{name} is damaged; export the layer anew") from error
    if info["driver"] != driver:
        raise TableError(f"{name} is not of the format {driver}")
    if len(reader.schema) > limits.MAX_COLUMNS:
        raise over_limit(name, "rows", limits.MAX_COLUMNS, "columns")
    shapes = (meta["geometry_name"] or "wkb_geometry") if meta["geometry_type"] else None
    # The first column is the feature id. It is dropped if GDAL named it, and not the user.
    skipped = int(bool(re.fullmatch(r"(ogc_)?fid(_\d+)?", reader.schema.names[0].lower())))
    fields = list(reader.schema)[skipped:]
    schema = pa.schema(each.with_type(times.get(each.name, each.type)) for each in fields)

    def batches() -> Iterator[Any]:
        while True:
            with warnings.catch_warnings(action="ignore"):
                batch = next(reader, None)
                if batch is None:
                    return
                arrays = batch.columns
                if shapes:
                    arrays[-1] = _straightened(copy, layer, arrays[0], arrays[-1])
            yield pa.record_batch(arrays[skipped:], names=schema.names)

    source = Batches(schema, batches(), info["features"])
    return arrow_table(request, source, Geometry(shapes, crs) if shapes else None)


def _straightened(copy: Path, layer: str | None, keys: Any, shapes: Any) -> Any:
    """Read curved shapes again by `pyogrio.raw.read`, which turns them into straight segments."""
    wkbs = shapes.to_pylist()
    curved = [
        index
        for index, wkb in enumerate(wkbs)
        if wkb and int.from_bytes(wkb[1:5], "little" if wkb[0] else "big") % 1000 in _CURVED_TYPES
    ]
    if not curved:
        return shapes
    fids = keys.take(curved).to_pylist()
    for index, wkb in zip(
        curved, pyogrio.raw.read(copy, layer=layer, columns=[], fids=fids)[2], strict=True
    ):
        wkbs[index] = wkb
    return pa.array(wkbs, pa.binary())
