from contextlib import ExitStack
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import pytest

import oracle
from tests.support.drawn import osm_xml, positions, way_ids
from tests.support.servers import app_client


@dataclass
class Town:
    """A drawn map that went through the real build."""

    path: Path
    oracle: "oracle.Oracle"
    positions: dict
    way_ids: dict

    def node(self, letter):
        return oracle.Point(node=ord(letter))

    def at(self, letter):
        lat, lon = self.positions[letter]
        return oracle.Point(lat=lat, lon=lon)

    def way(self, letters):
        return f"way/{self.way_ids[letters]}"

    def drive(self, start, end, **options):
        """Return the letters passed on the way between two nodes."""
        route = self.oracle.route(self.node(start), to=self.node(end), **options)
        return "".join(map(chr, route.nodes))


@pytest.fixture(scope="session")
def build_map(tmp_path_factory):
    folder = tmp_path_factory.mktemp("towns")
    numbers = count()

    def build(
        drawing, ways, nodes=None, relations=(), metres_per_char=25, origin=(0.0, 10.0), **options
    ):
        source = folder / f"town{next(numbers)}.osm"
        xml = osm_xml(drawing, ways, nodes, relations, metres_per_char, origin)
        source.write_text(xml, encoding="utf-8")
        path = source.with_suffix(".oracle")
        oracle.build(source, path, **options)
        placed = positions(drawing, metres_per_char, origin)
        return Town(path, oracle.Oracle.open(path), placed, way_ids(ways))

    return build


@pytest.fixture
def serve_map(build_map):
    """Send a drawing through the real build and the real app. Returns (town, client)."""
    with ExitStack() as stack:

        def serve(*drawn, settings=None, **options):
            town = build_map(*drawn, **options)
            return town, stack.enter_context(app_client(town.path, **(settings or {})))

        yield serve
