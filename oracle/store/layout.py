"""Which arrays an oracle file holds, and how they must fit together."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oracle._method import Arrays, Index, Method
from oracle._values import Info, MethodName, SpeedsInfo
from oracle.compact import method as compact
from oracle.graph.boxes import RUNS_PER_LEAF, Boxes
from oracle.graph.closures import merged_spans, whole_spans
from oracle.graph.model import NO_VERTEX, Graph, Junctions, Network
from oracle.graph.places import Sites
from oracle.graph.streets import ROAD_CLASSES, Names, Streets
from oracle.graph.ways_out import NO_SPANS, NO_WAYS_OUT, with_closures
from oracle.kernels.arrays import (
    Bools,
    Bundle,
    InconsistentError,
    check,
    check_indexes,
    check_offsets,
    pack,
    unpack,
)
from oracle.scaled import method as scaled
from oracle.store.catalogue import Catalogue, Records, read_records
from oracle.store.container import (
    SQUEEZED,
    Contents,
    FilePath,
    damaged,
    read,
    unsqueezed,
    with_small_squeezed,
)
from oracle.store.doors import check_doors, read_doors

METHODS: dict[MethodName, Method] = {"compact": compact, "scaled": scaled}

_METHOD = "method."
_LEG_MS = "streets.leg_ms"
_CLOSED_SPANS = "graph.closed_spans"
_FILE_NAMES = {"graph.reach_class": "graph.standing"}  # Arrays that the file names otherwise.


class Stored(NamedTuple):
    """An open file. Pairs are for the directions `to` and `from`."""

    info: Info
    u_turn_ms: int
    network: Network
    sites: tuple[Sites, Sites]
    catalogue: Catalogue
    indexes: tuple[Index, Index]
    arrays: Arrays  # All of the file's, by name. A squeezed one is also here unpacked.
    meta: dict[str, Any]

    @property
    def has_label_indexes(self) -> bool:
        """Format 2 joined facilities on closed roads by another rule, so its indexes are unfit."""
        return not len(self.network.closed_legs) or _CLOSED_SPANS in self.arrays

    def optional(self, prefix: str, kind: type[Bundle]) -> Bundle | None:
        """Return a bundle that older files lack, or None. Its indexes are yet to be checked."""
        if not any(name.startswith(f"{prefix}.") for name in self.arrays):
            return None
        return unpack(self.arrays, prefix, kind)


def too_old_for(feature: str) -> str:
    return (
        f"this oracle file is from an earlier release, and lacks the data for {feature}; "
        "build it again with `nearest build`"
    )


def facility_arrays(sites: tuple[Sites, Sites], records: Records) -> dict[str, NDArray[Any]]:
    to, away = pack("facilities.to", sites[0]), pack("facilities.from", sites[1])
    return with_small_squeezed(pack("facilities", records) | to | away)


def street_arrays(network: Network, names: Names) -> dict[str, NDArray[Any]]:
    """Return the streets' arrays that do not depend on speeds."""
    arrays = pack("streets", network.streets) | pack("snapping", network.boxes)
    arrays |= pack("names", names) | {"snapping.node_points": network.node_points}
    del arrays[_LEG_MS]
    return with_small_squeezed(arrays)


def weighed_arrays(network: Network, binding_rules: Bools, method: Arrays) -> Arrays:
    """Return the arrays that depend on speeds, which each `update` writes anew."""
    arrays = {
        _LEG_MS: network.streets.leg_ms,
        **pack("graph", network.junctions),
        **pack("graph.to", network.graphs[0]),
        **pack("graph.from", network.graphs[1]),
        "graph.binding_rules": binding_rules,
        **{_METHOD + name: array for name, array in method.items()},
    }
    if len(network.closed_legs):
        arrays["graph.closed_legs"] = network.closed_legs
        arrays[_CLOSED_SPANS] = network.closed_spans
        arrays |= pack("graph.whole.to", network.whole_graphs[0])
        arrays |= pack("graph.whole.from", network.whole_graphs[1])
    return {_FILE_NAMES.get(name, name): array for name, array in arrays.items()}


def lasting_arrays(stored: Stored) -> Arrays:
    """Return the arrays that do not depend on speeds, as the file holds them."""
    return {
        name: array
        for name, array in stored.arrays.items()
        if not name.startswith((_LEG_MS, "graph.", _METHOD))
        and SQUEEZED + name not in stored.arrays
    }


def section_of(name: str) -> str:
    return name.removeprefix(SQUEEZED).removeprefix(_METHOD).partition(".")[0]


def _check_network(network: Network) -> None:
    streets, boxes, node_points, junctions, graphs, closed_legs, whole_graphs, spans, *_ = network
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
    check(closed_legs.dtype == np.int32 and (np.diff(closed_legs) > 0).all())
    check_indexes(closed_legs, 2 * edges)
    check(spans.dtype == np.float64 and spans.shape[1:] == (2,))
    for graph in (*graphs, *whole_graphs) if len(closed_legs) else graphs:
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
        sections[section_of(name)] += size
    described = contents.meta["info"]
    speeds = SpeedsInfo(**described.get("speeds", {"updated_at": described["built_at"]}))
    return Info(
        version=contents.checksum,
        format_version=contents.format_version,
        file_bytes=contents.file_bytes,
        section_bytes=dict(sections),
        **described | {"bbox": tuple(described["bbox"]), "speeds": speeds},
    )


def _graphs(arrays: Arrays, prefix: str) -> tuple[Graph, Graph]:
    return unpack(arrays, f"{prefix}.to", Graph), unpack(arrays, f"{prefix}.from", Graph)


def _wrap(contents: Contents, checked: bool) -> Stored:
    info = info_of(contents)
    arrays = contents.arrays | {ours: contents.arrays[its] for ours, its in _FILE_NAMES.items()}
    arrays |= unsqueezed(arrays)
    graphs = _graphs(arrays, "graph")
    closed_legs = arrays.get("graph.closed_legs", np.frombuffer(b"", np.int32))
    network = Network(
        unpack(arrays, "streets", Streets),
        unpack(arrays, "snapping", Boxes),
        arrays["snapping.node_points"],
        unpack(arrays, "graph", Junctions),
        graphs,
        closed_legs,
        _graphs(arrays, "graph.whole") if len(closed_legs) else graphs,
        arrays.get(_CLOSED_SPANS, NO_SPANS),
        NO_WAYS_OUT,
        contents.meta.get("has_tolls", contents.format_version > 2),
    )
    catalogue = Catalogue(read_records(arrays))
    sites = unpack(arrays, "facilities.to", Sites), unpack(arrays, "facilities.from", Sites)
    if not checked:
        _check_network(network)
        for each in sites:
            _check_sites(each, network.streets, catalogue)
        check_doors(read_doors(arrays), network.streets, catalogue.count)
    if len(closed_legs):
        spans = network.closed_spans
        if _CLOSED_SPANS not in arrays:
            spans = merged_spans(whole_spans(network.streets, closed_legs))
        network = with_closures(network, closed_legs, spans)
    own = {name.removeprefix(_METHOD): arrays[name] for name in arrays if name.startswith(_METHOD)}
    indexes = METHODS[info.method].load(own, graphs, info.epsilon)
    meta = contents.meta
    return Stored(info, meta["u_turn_ms"], network, sites, catalogue, indexes, arrays, meta)


def open_file(path: FilePath, *, checked: bool = False) -> Stored:
    """With `checked`, skip the checksum and the network's checks: another process has made them."""
    contents = read(path, checked=checked)
    try:
        return _wrap(contents, checked)
    except (InconsistentError, LookupError, TypeError, ValueError) as error:
        raise damaged(path, "its parts do not fit together") from error
