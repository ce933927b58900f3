"""Tables that place their rows by address."""

import math

import numpy as np
import pandas as pd
import pytest

from oracle.building.facilities.custom_labels import CustomLabels
from oracle.building.facilities.sites import list_sites
from oracle.tools.tables.fields import DEMAND, POINTS
from oracle.tools.tables.points import read_point_columns, read_points
from oracle.tools.tables.reader import open_table
from oracle.tools.tables.table import TableError, TableOptions
from tests.tables.samples import saved, workbook


def points(tmp_path, content, *columns):
    return read_points(saved(tmp_path, content), None, TableOptions.parse(columns, None))


@pytest.mark.parametrize(
    ("content", "address"),
    [
        ("address\n12 High St, Ely", "12 High St, Ely"),
        ('name,Address\nAnn,"12 High St,\n Ely"', "12 High St, Ely"),
        ("number,street,town,postcode\n12,High St,Ely,CB7 4JU", "12 High St, Ely, CB7 4JU"),
        ("Straße;Haus-Nr.;PLZ;Ort\nAm Tor;7a;01234;Ulm", "7a Am Tor, Ulm, 01234"),
        ("N°;Numéro;Rue;Code postal;Ville\n1;3;rue Haute;75001;Paris", "3 rue Haute, Paris, 75001"),
        ("Adres,Huisnummer,Plaats\nDorpsweg,4,Ede", "4 Dorpsweg, Ede"),
        ("number,street,town\n12.0,Route 12,NA", "12 Route 12"),
        ("address,street\n12,High St", "12 High St"),
        ('address,city,zip\n"1 Elm St, Salem",Salem,97301', "1 Elm St, Salem, 97301"),
        ("address,city\n1 London Road,London", "1 London Road, London"),
        ("Email Address,Delivery Address,Delivery City\na@b.c,1 Elm St,Ely", "1 Elm St, Ely"),
        ("No,Name,Street\n1,Ann,12 High St", "12 High St"),
        ("Address\n\nname;street;town\nAnn;High St;Ely", "High St, Ely"),
        ("position,address\nManager,1 Elm St", "1 Elm St"),
        ("id,location\n1,Elm St & 5th Ave", "Elm St & 5th Ave"),
        (workbook([["street", "number"], ["High St", 12.0]]), "12 High St"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "workbook",
)
def test_a_rows_parts_become_one_address(tmp_path, content, address):
    table = points(tmp_path, content)
    assert table.address == [address]
    assert np.isnan([*table.lat, *table.lon]).all()


@pytest.mark.parametrize(
    "content",
    [
        "address,address,lat,lon\nHigh St,Low St,1,2",
        "address,stop_lat,stop_lon\nHigh St,1,2",
        'address,location\nHigh St,"1, 2"',
        'address,location\nHigh St,"Point Rd\nEly\n(1.0, 2.0)"',
        'address,Location 1\nHigh St,"High St\nPOINT (2 1)"',
        workbook([["address"], ["Head office"]], [["lat", "lon"], [1, 2]]),
    ],
    ids=range(6),
)
def test_positions_win(tmp_path, content):
    table = points(tmp_path, content)
    assert (table.address, *table.lat, *table.lon) == (None, 1, 2)


def test_the_user_names_the_address_and_may_leave_positions_out(tmp_path):
    assert points(tmp_path, "id,Wo\n1,Am Tor 7", "address=Wo").address == ["Am Tor 7"]
    both = "x,y,Wo\n1,2,Am Tor 7"
    assert "positions, which win" in points(tmp_path, both, "address=Wo").warnings[0]
    assert points(tmp_path, both, "address=Wo", "lat=").address == ["Am Tor 7"]


def test_a_doubtful_column_is_named(tmp_path):
    table = points(tmp_path, "No,Name,Address 1,Address 2\n1,Ann,Flat 2,12 High St")
    assert ["'Address 2'" in table.warnings[0], "'No'" in table.warnings[1]] == [True, True]
    with pytest.raises(TableError, match="both give address"):
        points(tmp_path, "Home Address,Work Address\na,b")
    with pytest.raises(TableError, match="nor an address"):
        points(tmp_path, "name,IP address,town\na,b,c")


def test_an_empty_address_is_its_rows_problem(tmp_path):
    frame = pd.DataFrame({"street": ["High St", None], "town": "Ely", "weight": [3, 4]})
    frame.to_parquet(path := tmp_path / "calls.parquet")
    with open_table(path, None, POINTS) as table:
        columns = read_point_columns(table, next(table.blocks))
    assert (columns.address, columns.problems) == (["High St, Ely", None], {1: "address is empty"})
    with pytest.raises(TableError, match="row 2: address is empty"):
        read_points(path, None, None, DEMAND)


@pytest.mark.parametrize(
    "content",
    [
        "label,street,town\nshop,1 Elm St,Ely",
        "label,lat,lon,street,town\nshop,,,1 Elm St,Ely",
        '{"type": "Feature", "geometry": null, '
        '"properties": {"label": "shop", "street": "1 Elm St", "town": "Ely"}}',
    ],
    ids=range(3),
)
def test_a_listed_row_without_a_position_keeps_its_address_and_tags(tmp_path, content):
    with open_table(saved(tmp_path, content)) as table:
        [site] = list_sites(table, CustomLabels())
    assert math.isnan(site.lat) and math.isnan(site.lon)
    assert (site.address, site.tags) == ("1 Elm St, Ely", {"street": "1 Elm St", "town": "Ely"})
