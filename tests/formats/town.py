"""The drawn map behind the kept files. Run as a module, this adds those of a new format."""

from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import oracle
from oracle.store.container import FORMAT_VERSION
from tests.support.drawn import osm_xml
from tests.support.methods import METHODS

FOLDER = Path(__file__).parent
# Eight rows of seven junctions, 100 m apart: enough for a separator.
ROWS = ["abcdefg", "hijklmn", "opqrstu", "vwxyzAB", "CDEFGHI", "JKLMNOP", "QRSTUVW", "XYZ0123"]
DRAWING = "\n".join(ROWS)
WAYS = {row: {} for row in ROWS} | {"".join(column): {} for column in zip(*ROWS, strict=True)}
WAYS[ROWS[0]] = {"oneway": "yes", "name": "Top Street"}
WAYS[ROWS[1]] = {"motor_vehicle:conditional": "no @ (07:00-09:00)"}
NODES = {
    "a": {"amenity": "hospital", "name": "Nörth", "opening_hours": "08:00-18:00"},
    "3": {"amenity": "hospital", "name": "South", "emergency": "yes"},
    "y": {"amenity": "fuel"},
}
NO_LEFT_TURN = (
    {"type": "restriction", "restriction": "no_left_turn"},
    [("from", "ahovCJQX"), ("via", "X"), ("to", ROWS[-1])],
)


def _add(source, name, method):
    path = FOLDER / f"{FORMAT_VERSION}-{name}.oracle"
    if not path.exists():
        oracle.build(source, path, method=method, metric="distance", epsilon=0.05)


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        source = Path(folder, "town.osm")
        source.write_text(osm_xml(DRAWING, WAYS, NODES, [NO_LEFT_TURN], 100), encoding="utf-8")
        for method in METHODS:
            _add(source, method, method)
        # By itself, only a far larger map would store lists of arrivals.
        with patch("oracle.compact.apices.longest_lists", lambda sizes: sizes):
            _add(source, "compact-listed", "compact")
