"""A list as people really save it reads like a clean one."""

import json
import random

import pytest

from oracle import BuildError
from oracle.building.facilities.custom_labels import CustomLabels
from oracle.building.facilities.sites import list_sites
from oracle.tools.tables.cells import parse_degrees
from oracle.tools.tables.reader import open_table
from oracle.tools.tables.table import TableError
from tests.tables.samples import saved, workbook

CLEAN = "id,name,label,lat,lon,delay_s\n7,Gżira,depot,35.9,14.5,1.5\n8,Süd,depot,-3.25,-70.125,\n"
EXPECTED = [
    ("7", "Gżira", ("depot",), 35.9, 14.5, 1.5),
    ("8", "Süd", ("depot",), -3.25, -70.125, 0),
]
HEADER, BODY = CLEAN.split("\n", 1)


def one_cell(header, form):
    rows = [
        f'{id},{name},depot,"{form.format(lat=lat, lon=lon)}",{delay_s}'
        for id, name, _, lat, lon, delay_s in EXPECTED
    ]
    return "\n".join([f'id,name,label,"{header}",delay_s', *rows])


CELLS = [HEADER.split(","), [7.0, "Gżira", "depot", 35.9, 14.5, 1.5]]
CELLS += [[], [8, "Süd", "depot", "-3,25", -70.125]]
FEATURES = [
    {
        "type": "Feature",
        "id": int(id),
        "properties": {"Name": name, "label": list(labels), "delay_s": delay_s},
        "geometry": {"type": "Point", "coordinates": [lon, lat]},
    }
    for id, name, labels, lat, lon, delay_s in EXPECTED
]
FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "separator hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "long headers": "ID,NAME,Label,Latitude (WGS 84),LNG,Delay (s)\n" + BODY,
    "y and x": "id,name,label,Y,X,delay_s\n" + BODY,
    "title": "Our depots, 2024\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,,,,\n\n"),
    "spaces": CLEAN.replace(",", " , "),
    "combining accents": CLEAN.replace("ü", "u\u0308"),
    "words around lat and lon": "id,name,label,stop_lat,stop_lon,delay_s\n" + BODY,
    "units after them": "id,name,label,LAT_DD,LONG_DD,delay_s\n" + BODY,
    "run together": "id,name,label,SiteLatitude,SITELONGITUDE,delay_s\n" + BODY,
    "german": ("id,Name,Typ,Breite,Länge,delay_s\n" + BODY).replace(",", ";").replace(".", ","),
    "hxl tags": f"{HEADER}\n#id,#loc+name,#loc +type,#geo+lat,#geo+lon,\n{BODY}",
    "code fence": f"```csv\n{CLEAN}```\n",
    "both in one cell": one_cell("lat, lon", "{lat}, {lon}"),
    "lon first": one_cell("lng_lat", "({lon},{lat})"),
    "wkt": one_cell("WKT", "POINT ({lon} {lat})"),
    "wkt with a height": one_cell("the_geom", "SRID=4326;MULTIPOINT Z (({lon} {lat} 5))"),
    "xlsx": workbook([["Notes"]], [["Our depots"], [], *CELLS]),
    "geojson": json.dumps({"type": "FeatureCollection", "features": FEATURES}),
    "geojson lines": "\n".join(map(json.dumps, FEATURES)),
    "geojson text sequence": "".join(f"\x1e{json.dumps(each)}\n" for each in FEATURES),
    "geojson list in utf-16": json.dumps(FEATURES, ensure_ascii=False).encode("utf-16"),
}


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "list"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with open_table(path) as table:
            sites = list_sites(table, CustomLabels())
        return [(s.id, s.name, s.labels, s.lat, s.lon, s.delay_s) for s in sites], table.warnings

    return read


@pytest.mark.parametrize("form", FORMS)
def test_saved_form_reads_like_the_clean_one(read, form):
    assert read(FORMS[form]) == (EXPECTED, [])


@pytest.mark.parametrize(
    ("page", "name"),
    [
        ("cp1252", "Hôpital Süd"),
        ("cp1250", "Szpital Główny"),
        ("cp1251", "Городская больница имени Пирогова"),
        ("cp932", "大阪市立総合医療センター"),
    ],
)
def test_code_page_is_guessed_aloud(read, page, name):
    sites, warnings = read(f"name,label,lat,lon\n{name},depot,1,2\n".encode(page))
    assert sites[0][1] == name
    assert page in warnings[0]


@pytest.mark.parametrize("block_chars", [1, 2, 3, 7, 17, 18, 100])
def test_geojson_may_be_cut_into_blocks_anywhere(read, monkeypatch, block_chars):
    monkeypatch.setattr("oracle.tools.tables.geojson.BLOCK_CHARS", block_chars)
    text = json.dumps({"scale": 1.25e30, "features": FEATURES, "total": 12345}, indent=1)
    assert read(text) == (EXPECTED, [])
    line = text[: text.index("-70.125")].count("\n") + 1
    with pytest.raises(BuildError, match=f"line {line}$"):
        read(text.replace("-70.125", "west"))


@pytest.mark.parametrize("block_chars", [1, 2, 3, 5, 1000])
def test_geojson_need_not_be_strict_json(tmp_path, monkeypatch, block_chars):
    monkeypatch.setattr("oracle.tools.tables.geojson.BLOCK_CHARS", block_chars)
    cells = {
        "NaN": float("nan"),
        "-Infinity": float("-inf"),
        "123456789012345678901234567890": 123456789012345678901234567890,
        '"tab\tand\nline"': "tab\tand\nline",
        r'"NaN \" Infinity \\"': 'NaN " Infinity \\',
        r'"\ud83d\ude91, half \ud83d or \ude91"': "\N{AMBULANCE}, half ? or ?",
    }
    properties = ",".join(f'"p{number}":{cell}' for number, cell in enumerate(cells))
    text = '{"type":"Feature","properties":{' + properties + "}}\n"
    path = tmp_path / "list"
    path.write_bytes(text.encode())
    with open_table(path) as table:
        assert repr([row.cells[:-2] for row in table.rows]) == repr([list(cells.values())])
    for fault in ("12\n", '{"open', '"', "{Na", '{"a":1,}', '{"a":' + "9" * 5000 + "}"):
        path.write_bytes((text + fault).encode())
        with pytest.raises(TableError, match=r"not valid JSON: .*line 3$"), open_table(path):
            pass


@pytest.mark.parametrize("block_chars", [1, 5, 1000])
def test_json_texts_read_as_the_json_module_reads_them(tmp_path, monkeypatch, block_chars):
    monkeypatch.setattr("oracle.tools.tables.geojson.BLOCK_CHARS", block_chars)
    rng = random.Random(block_chars)
    parts = [r"\ud83d", r"\uDE91", r"\ud83d\ude91", r"\u0041", r"\\", r"\"", "\t", "NaN", "12"]
    for _ in range(200):
        cell = '"' + "".join(rng.choices(parts, k=rng.randint(0, 4))) + '"'
        text = '{"type":"Feature","properties":{"note":' + cell + "}}"
        with open_table(saved(tmp_path, text)) as table:
            expected = json.loads(cell, strict=False).encode(errors="replace").decode()
            assert next(table.rows).cells[0] == expected, cell


def test_second_sheet_is_not_dropped_silently(read):
    sites, warnings = read(workbook(CELLS, CELLS))
    assert sites == EXPECTED
    assert "only sheet" in warnings[0]


@pytest.mark.parametrize(
    ("text", "degrees"),
    [
        ("35,5", 35.5),
        ("\u221235.5", -35.5),
        ("35.5° S", -35.5),
        ("35°30'36\"N", 35.51),
        ("1E-1", 0.1),
    ],
)
def test_spellings_of_a_latitude(text, degrees):
    assert parse_degrees(text, "lat") == pytest.approx(degrees)


@pytest.mark.parametrize("text", ["nan", "inf", "35.5 E", "35.898.900", "35°70'", "1_0", "91"])
def test_what_is_no_latitude(text):
    with pytest.raises(ValueError, match=r"^lat "):
        parse_degrees(text, "lat")


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (b"", "is empty"),
        (BODY, "no header with lat and lon"),
        ("label,lat,latitude,lon\nx,1,2,3", "'lat' and 'latitude' both give lat"),
        ("label,x,y\ndepot,455000,3972000", "row 2: .*give WGS 84 degrees"),
        (b"PK\x03\x04 and no more", "damaged"),
        (b"\xd0\xcf\x11\xe0", "old or encrypted Excel"),
        ("// Depots\n" + FORMS["geojson"], "not valid JSON.*line 1"),
        (FORMS["geojson"][:-5], "not valid JSON"),
        pytest.param('{"a":' * 5000 + "1" + "}" * 5000, "limit of 64 levels", id="deep"),
        (json.dumps([FEATURES[0] | {"geometry": None}]), "feature 1: it has no geometry"),
        (
            json.dumps({"crs": {"name": "EPSG:999999"}, "features": FEATURES}),
            "not a known coordinate system",
        ),
    ],
)
def test_unusable_list_says_why(read, content, reason):
    with pytest.raises(BuildError, match=reason):
        read(content)
