"""One town with all that a source could lose: a driveway, a bollard, a ban, a ferry, a campus."""

from xml.etree import ElementTree

from oracle.building.facilities.sites import OwnData
from oracle.building.osm.roads.profiles import CAR
from oracle.building.pipeline import load_map
from tests.maps.asking import AREA, HOSPITAL, ONE_WAY, tags
from tests.support.drawn import osm_xml

DRAWING = """
    q-------n-------r~~~~~~~t-u
    |       |       |
    w---m---x-------e   1-2
            |       |   | |
            s-------g---d-3
              f
"""
XML = osm_xml(
    DRAWING,
    ways={
        "sx": ONE_WAY,
        "xmw": {},
        "xn": {"maxspeed": "20 mph"},
        "wqnr": {"name": "Улица, 100% = @"},
        "xe": {},
        "regs": {"highway": "primary"},
        "gd": tags("highway=service service=driveway access=private"),
        "rt": AREA | tags("route=ferry duration=00:10"),
        "tu": {},
        "123d1": AREA,
    },
    nodes={
        "m": {"barrier": "bollard"},
        "n": {"highway": "traffic_signals"},
        "d": {"entrance": "main"},
        "f": {"amenity": "fuel", "name": "Tänk & Go, 24%"},
    },
    relations=[
        (
            tags("type=restriction restriction=no_right_turn"),
            [("from", "sx"), ("via", "x"), ("to", "xe")],
        ),
        ({"type": "multipolygon", "name": "病院"} | HOSPITAL, [("outer", "123d1")]),
    ],
)


def elements():
    """Return the town as Overpass would list it."""
    listed = []
    for item in ElementTree.fromstring(XML):
        element = {"type": item.tag, "id": int(item.get("id"))}
        element["tags"] = {tag.get("k"): tag.get("v") for tag in item.iter("tag")}
        if item.tag == "node":
            element |= {axis: float(item.get(axis)) for axis in ("lat", "lon")}
        elif item.tag == "way":
            element["nodes"] = [int(nd.get("ref")) for nd in item.iter("nd")]
        else:
            element["members"] = [
                m.attrib | {"ref": int(m.get("ref"))} for m in item.iter("member")
            ]
        listed.append(element)
    return listed


def summary(source):
    """Return all that a build takes from a source of this town, in a form that compares."""
    road_map = load_map(source, CAR, OwnData())
    assert (len(road_map.turn_rules), len(road_map.sites)) == (1, 2)
    streets = [column.tolist() for column in road_map.streets]
    return streets, road_map.turn_rules, road_map.sites, road_map.left_out
