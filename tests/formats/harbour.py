"""A second drawn map, built for time, with the awkward roads that town.py's plain grid lacks.

Run this file by its path, with a checkout of the release on PYTHONPATH, to add the kept files of
that release's format. It never rewrites one. They are compressed, as `scaled` takes over 1 MB.
"""

import lzma
from pathlib import Path
from tempfile import TemporaryDirectory

import oracle
from oracle.store.container import FORMAT_VERSION
from tests.support.drawn import osm_xml, positions, way_ids

FOLDER = Path(__file__).parent
METRES_PER_CHAR = 40
# The blocks are uneven and the speed limits differ, so that no two routes cost the same.
DRAWING = """
   S     P--Q         R-->T
a-----b-------c----d-------e-----f------g~~~~~~~~~~~~0-----1
                                                           |
                                                        2--3
h------i-----j------k----l--------m----n
               W--X
               |  |
               Z--Y
 o----p------q-------r-----s----t--------u
                                   U
                                                          4---5
v-------w---x------y------z------A------B                 |   |
                                                          7---6
   V
 C-----D------E-----F-------G---H------I


J----K-------L-----M-----N--------8-----O
                                         9
"""
_STREETS = {
    "abcdefg": {"highway": "primary", "name": "Quay Road", "ref": "A1"},
    "hij": {"name": "Mill Street"},
    "jk": {"name": "Mill Street"},
    "klmn": {"name": "Mill Street"},
    "opqr": {"highway": "tertiary", "name": "Märket Street"},
    "rstu": {"highway": "tertiary", "name": "Märket Street"},
    "vwxyz": {"name": "Rope Walk", "oneway": "yes"},
    "zAB": {"name": "Rope Walk"},
    "CDEF": {},
    "FG": {"name": "Bridge Lane", "bridge": "yes"},
    "GHI": {},
    "JKLMN8O": {"highway": "secondary", "name": "South Road"},
    "ahovCJ": {"highway": "tertiary", "name": "West Road"},
    "bip": {"name": "Chapel Lane"},
    "pw": {"name": "Chapel Lane"},
    "wDK": {"name": "Chapel Lane"},
    "cjqxEL": {"name": "Hospital Road"},
    "dkr": {"highway": "secondary", "name": "High Street"},
    "ryFM": {"highway": "secondary", "name": "High Street"},
    "elszGN": {"name": "School Lane"},
    "fm": {"access": "destination"},
    "mt": {},
    "tUA": {"name": "Bollard Lane"},
    "AH": {"oneway": "-1"},
    "gnuBIO": {"highway": "tertiary", "name": "East Road"},
    "CVw": {"highway": "service"},
}
WAYS = {
    letters: tags | {"maxspeed": str(25 + 7 * number % 31)}
    for number, (letters, tags) in enumerate(_STREETS.items())
} | {
    "PQ": {"highway": "service", "name": "Car Park"},  # Joined to no other road.
    "dRT": {"oneway": "yes", "name": "No Way Out"},
    "Sb": {"oneway": "yes", "name": "No Way In"},
    "O9": {"name": "Dead End"},
    "g0": {"highway": None, "route": "ferry", "motor_vehicle": "yes", "duration": "00:06"},
    "0132": {"name": "Ferry Island Road"},
    "45674": {"name": "Lone Island Road"},  # No ferry calls here.
    "WXYZW": {"highway": None, "amenity": "hospital", "name": "General", "opening_hours": "24/7"},
}
NODES = {
    "W": {"entrance": "main"},
    "Y": {"entrance": "yes"},
    "U": {"barrier": "bollard"},
    "V": {"barrier": "gate"},
    "e": {"highway": "traffic_signals"},
    "8": {"amenity": "hospital", "name": "Day Hospital", "opening_hours": "Mo-Fr 08:00-18:00"},
    "2": {"amenity": "hospital", "name": "Island Hospital"},
    "i": {"amenity": "pharmacy", "name": "Early", "opening_hours": "Mo-Sa 06:00-14:00"},
    "t": {"amenity": "pharmacy", "name": "Läte", "opening_hours": "12:00-23:00"},
    "L": {"amenity": "pharmacy"},
    "6": {"amenity": "pharmacy", "name": "Lone", "opening_hours": "Mo-Fr 09:00-17:00"},
    "B": {"amenity": "fuel", "opening_hours": "07:00-20:00"},
    "Q": {"amenity": "charging_station"},  # Only the car park reaches it.
}
RESTRICTIONS = [
    ({"type": "restriction", "restriction": kind}, [("from", start), ("via", via), ("to", end)])
    for kind, start, via, end in [
        ("no_left_turn", "dkr", "r", "rstu"),
        ("only_straight_on", "opqr", "r", "rstu"),
        ("no_right_turn", "klmn", "k", "dkr"),
    ]
]
# Each runs between two neighbouring junctions that have open roads, and no two of them meet. So
# no trip can drive from one closed road onto another.
CLOSED_BY_FEED, CLOSABLE = "pw", ("jk", "FG")


def between(start, end, share=0.5, north_m=0):
    """Return the latitude and longitude of a point that is `share` of the way between two nodes."""
    nodes = positions(DRAWING, METRES_PER_CHAR)
    lat, lon = (a + share * (b - a) for a, b in zip(nodes[start], nodes[end], strict=True))
    return round(lat + north_m / 111_195, 6), round(lon, 6)


def way(letters):
    return f"way/{way_ids(WAYS)[letters]}"


def _stations():
    rows = [
        ("west", between("o", "v", 0.3), 95, ""),
        ("east", between("n", "u", 0.6), 20, "Mo-Fr 07:00-19:00"),
        ("bridge", between("F", "G", 0.35, 6), 47.5, ""),
        ("chapel", between("p", "w", 0.7), 0, "24/7"),
    ]
    return "id,name,label,lat,lon,delay_s,opening_hours\n" + "".join(
        f"{name},{name.title()} Station,fire_station,{lat},{lon},{delay_s},{hours}\n"
        for name, (lat, lon), delay_s, hours in rows
    )


def _add_files(folder):
    source, stations, feed = (folder / name for name in ("harbour.osm", "stations.csv", "feed.csv"))
    source.write_text(osm_xml(DRAWING, WAYS, NODES, RESTRICTIONS, METRES_PER_CHAR), "utf-8")
    stations.write_text(_stations(), "utf-8")
    feed.write_text(f"way,speed_kmh\n{way(CLOSED_BY_FEED)},0\n{way('JKLMN8O')},17\n", "utf-8")
    # A large epsilon keeps the files small, and lets `exact` change some answers.
    for method, epsilon in (("compact", 0.3), ("scaled", 0.5)):
        for name, feeds in (("harbour", []), ("harbour-closed", [feed])):
            kept, built = FOLDER / f"{FORMAT_VERSION}-{name}-{method}.oracle.xz", folder / "built"
            if not kept.exists():
                oracle.build(
                    source, built, method=method, epsilon=epsilon, facilities=stations, speeds=feeds
                )
                kept.write_bytes(lzma.compress(built.read_bytes()))


if __name__ == "__main__":
    with TemporaryDirectory() as temporary:
        _add_files(Path(temporary))
