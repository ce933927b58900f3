"""Which arrays an oracle file holds, and how they must fit together."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oracle._errors import InvalidRequestError
from oracle._info import Info, SpeedsInfo
from oracle._method import Arrays, Index
from oracle.graph.boxes import RUNS_PER_LEAF, Boxes
from oracle.graph.model import NO_VERTEX, Graph, Junctions
from oracle.graph.network import Network
from oracle.graph.places import Sites
from oracle.graph.streets import ROAD_CLASSES, Streets
from oracle.kernels.arrays import Bundle
from oracle.kernels.bundles import (
    InconsistentError,
    check,
    check_indexes,
    check_offsets,
    pack,
    unpack,
)
from oracle.store.catalogue import Catalogue, Records
from oracle.store.container import Contents, FilePath, damaged, read
from oracle.store.methods import METHODS

_METHOD = "method."
_FILE_NAMES = {"graph.reach_class": "graph.standing"}  # Where they differ from the code's.


class Stored(NamedTuple):
    """An open file. Pairs are for the directions `to` and `from`."""

    info: Info
    u_turn_ms: int
    network: Network
    sites: tuple[Sites, Sites]
    catalogue: Catalogue
    indexes: tuple[Index, Index]
    arrays: Arrays  # All of the file's, by name.

    def optional(self, prefix: str, kind: type[Bundle]) -> Bundle | None:
        """Return a bundle that older files lack, or None. Its indexes are yet to be checked."""
        if not any(name.startswith(f"{prefix}.") for name in self.arrays):
            return None
        return unpack(self.arrays, prefix, kind)

    def required(self, prefix: str, kind: type[Bundle], feature: str) -> Bundle:
        """Return a bundle that older files lack, or refuse the feature that needs it."""
        bundle = self.optional(prefix, kind)
        if bundle is None:
            raise InvalidRequestError(too_old_for(feature))
        return bundle


def too_old_for(feature: str) -> str:
    return (
        f"this oracle file is from an earlier release, and lacks the data for {feature}; "
        "build it again with `nearest build`"
    )


def arrays_of(
    network: Network, sites: tuple[Sites, Sites], records: Records, method: Arrays
) -> dict[str, NDArray[Any]]:
    arrays = {
        **pack("streets", network.streets),
        **pack("snapping", network.boxes),
        "snapping.node_points": network.node_points,
        **pack("graph", network.junctions),
        **pack("graph.to", network.graphs[0]),
        **pack("graph.from", network.graphs[1]),
        **pack("facilities", records),
        **pack("facilities.to", sites[0]),
        **pack("facilities.from", sites[1]),
        **{_METHOD + name: array for name, array in method.items()},
    }
    return {_FILE_NAMES.get(name, name): array for name, array in arrays.items()}


def _check_network(network: Network) -> None:
    streets, boxes, node_points, junctions, graphs, _, _ = network
    edges, points, vertices = len(streets.way_id), len(streets.point_node), len(junctions.is_stop)
    check(len(streets.node_id) == len(streets.lat_e7) == len(streets.lon_e7))
    check_offsets(streets.first_point, edges, points, len(streets.point_offset_cm))
    check(edges > 0 and np.diff(streets.first_point).min() >= 2)
    check(len(streets.flags) == len(streets.road_class) == edges)
    per_leg = streets.leg_tail, streets.leg_ms, junctions.leg_cost, junctions.leg_entry
    check(all(array.shape == (2 * edges,) for array in per_leg))
    check_indexes(streets.point_node, len(streets.node_id))
    check_indexes(streets.road_class, len(ROAD_CLASSES))
    check_offsets(junctions.first_vertex, int(streets.leg_tail.max()) + 1, vertices)
    check_indexes(streets.leg_tail, len(junctions.first_vertex) - 1)
    check_indexes(junctions.leg_entry, vertices, least=NO_VERTEX)
    check(junctions.reach_class.shape == (edges, 2) and node_points.dtype == np.int32)
    check_indexes(node_points, points)
    check(boxes.box.shape == (2 * -(-len(boxes.run_edge) // RUNS_PER_LEAF), 4))
    check(len(boxes.run_edge) == len(boxes.run_point) > 0)
    check(boxes.run_box.shape == (len(boxes.run_edge), 4))
    check_indexes(boxes.run_edge, edges)
    check_indexes(boxes.run_point, points - 1)
    for graph in graphs:
        check_offsets(graph.first_out, vertices, *map(len, graph[1:]))
        check_indexes(graph.head, vertices)
        check_indexes(graph.leg, 2 * edges)
        check_indexes(graph.cost, 2**31)


def _check_sites(sites: Sites, streets: Streets, catalogue: Catalogue) -> None:
    per_spot = sites.edge, sites.position, sites.by_edge, sites.sorted_edge
    check_offsets(sites.first, catalogue.count, *(array.size for array in per_spot))
    check(len(sites.delay) == catalogue.count)
    check_indexes(sites.edge, len(streets.way_id))
    check_indexes(sites.by_edge, len(sites.edge))
    check((sites.position >= streets.first_point[sites.edge]).all())
    check((sites.position <= streets.first_point[sites.edge + 1] - 1).all())
    check_offsets(sites.first_member, len(set(catalogue.label_sets.values())), len(sites.member))
    check_indexes(sites.member, catalogue.count)


def info_of(contents: Contents) -> Info:
    sections: Counter[str] = Counter()
    distinct = {(array.ctypes.data, array.nbytes): name for name, array in contents.arrays.items()}
    for (_, size), name in distinct.items():
        sections[name.removeprefix(_METHOD).partition(".")[0]] += size
    described = contents.meta["info"]
    speeds = SpeedsInfo(**described.get("speeds", {"updated_at": described["built_at"]}))
    return Info(
        version=contents.checksum,
        format_version=contents.format_version,
        file_bytes=contents.file_bytes,
        section_bytes=dict(sections),
        **described | {"bbox": tuple(described["bbox"]), "speeds": speeds},
    )


def _wrap(contents: Contents) -> Stored:
    info = info_of(contents)
    arrays = contents.arrays | {ours: contents.arrays[its] for ours, its in _FILE_NAMES.items()}
    graphs = unpack(arrays, "graph.to", Graph), unpack(arrays, "graph.from", Graph)
    network = Network(
        unpack(arrays, "streets", Streets),
        unpack(arrays, "snapping", Boxes),
        arrays["snapping.node_points"],
        unpack(arrays, "graph", Junctions),
        graphs,
        np.frombuffer(b"", np.int32),
        graphs,
    )
    _check_network(network)
    catalogue = Catalogue(unpack(arrays, "facilities", Records))
    sites = unpack(arrays, "facilities.to", Sites), unpack(arrays, "facilities.from", Sites)
    for each in sites:
        _check_sites(each, network.streets, catalogue)
    own = {name.removeprefix(_METHOD): arrays[name] for name in arrays if name.startswith(_METHOD)}
    indexes = METHODS[info.method].load(own, graphs, info.epsilon)
    return Stored(info, contents.meta["u_turn_ms"], network, sites, catalogue, indexes, arrays)


def open_file(path: FilePath) -> Stored:
    contents = read(path)
    try:
        return _wrap(contents)
    except (InconsistentError, LookupError, TypeError, ValueError) as error:
        raise damaged(path, "its parts do not fit together") from error
