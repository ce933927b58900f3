"""Two depots, saved in each format, and a way to read any file back."""

import io
import json
import zipfile

import geopandas
import openpyxl
import shapely

from oracle.tools.tables.cells import read_lat_lon
from oracle.tools.tables.fields import FACILITIES
from oracle.tools.tables.reader import open_table

# The second is a square, for which its centre stands.
DEPOTS = [("007", "Żebbuġ", 35.9, 14.5), ("008", "Süd", 35.8, 14.4)]
KML = """<?xml version="1.0" encoding="UTF-8"?>
<kml xmlns="http://www.opengis.net/kml/2.2"><Document><name>Depots</name>
<Folder><Placemark><name>Żebbuġ</name>
  <ExtendedData><Data name="id"><value>007</value></Data></ExtendedData>
  <Point><coordinates> 14.5, 35.9,0 </coordinates></Point></Placemark></Folder>
<Folder><Placemark><name><![CDATA[Süd]]></name>
  <ExtendedData><SchemaData><SimpleData name="id">008</SimpleData></SchemaData></ExtendedData>
  <Polygon><outerBoundaryIs><LinearRing><coordinates>14.39,35.79 14.41,35.79
    14.41,35.81 14.39,35.81 14.39,35.79</coordinates></LinearRing></outerBoundaryIs></Polygon>
</Placemark></Folder></Document></kml>"""


def frame(crs="EPSG:4326"):
    ids, names, lats, lons = zip(*DEPOTS, strict=True)
    squares = shapely.buffer(shapely.points(lons, lats), 0.001, cap_style="square")
    return geopandas.GeoDataFrame({"id": ids, "name": names}, geometry=squares, crs=4326).to_crs(
        crs
    )


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def members_of(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name).decode() for name in archive.namelist()}


def workbook(*sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def workbook_of_xml(rows):
    """Return a workbook whose one filled sheet has a header of lat, lon and note, then `rows`."""
    members = members_of(workbook([["lat", "lon", "note"]]))
    sheet = "xl/worksheets/sheet2.xml"
    return zipped(members | {sheet: members[sheet].replace("</sheetData>", f"{rows}</sheetData>")})


def geojson(geometry, **members):
    feature = {"type": "Feature", "properties": {"id": "1"}, "geometry": geometry}
    return json.dumps({"type": "FeatureCollection", "features": [feature], **members})


def saved(folder, content, name="table"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def read_back(path, options=None, fields=FACILITIES):
    """Return each row's id, name, lat and lon, or its fault; and the warnings."""
    rows = []
    with open_table(path, options, fields) as table:
        for row in table.rows:
            try:
                lat, lon = read_lat_lon(table, row)
            except ValueError as error:
                rows.append(str(error))
            else:
                rows.append(
                    (table.text(row, "id"), table.text(row, "name"), round(lat, 6), round(lon, 6))
                )
    return rows, table.warnings
