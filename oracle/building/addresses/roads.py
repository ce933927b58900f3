"""Names the edges, finds where differently named ones meet, and puts each house on its street."""

from typing import NamedTuple

import numpy as np

from oracle.building.addresses.names import Lexicon, street_names_in
from oracle.building.addresses.space import (
    components,
    distinct_rows,
    grouped,
    in_space,
    least_of_each,
    lengths,
    on_earth,
    tree_of,
    whole_groups,
)
from oracle.building.osm.extract import ABSENT, Extract, Tags, find_all, values_of
from oracle.graph.streets import (
    FERRY,
    NO_FRONTAGE,
    ROUNDABOUT,
    Names,
    SignReader,
    Streets,
    edge_lengths_cm,
)
from oracle.kernels.arrays import I32, I64, Bools, Ints, gather, offsets, owners
from oracle.store.addresses import NONE

MAIN_NAME, OTHER_NAME, ROAD_NUMBER, OF_A_HOUSE = range(4)  # RoadNames.standing
_MAX_SETBACK_M = 400.0  # from a house to its street
_SAMPLE_CM = 2000
_SAMPLES_TRIED = 4
_MAX_ROUNDABOUT_CM = 60_000
_UNBUILT = ("proposed", "planned", "abandoned", "razed", "platform", "services", "rest_area")


class RoadNames(NamedTuple):
    """Names, each on an edge, a way or a house. Rows are in order of their owner."""

    owner: I32
    name: I32
    text: I32
    standing: I32

    def take(self, rows: Ints | Bools) -> "RoadNames":
        return RoadNames(*(column[rows] for column in self))

    def of(self, wanted: Ints) -> "RoadNames":
        """Return the labels of some owners, whose places in `wanted` become the owners."""
        start, stop = (self.owner.searchsorted(wanted, side) for side in ("left", "right"))
        first = offsets(stop - start)
        owner = owners(first)
        return self.take(start[owner] + np.arange(len(owner)) - first[owner])._replace(owner=owner)


def _labels(tag_sets: list[Tags], lexicon: Lexicon) -> RoadNames:
    rows = []
    for owner, tags in enumerate(tag_sets):
        texts = [(text, min(at, OTHER_NAME)) for at, text in enumerate(street_names_in(tags))]
        for key in filter(tags.__contains__, ("ref", "int_ref", "nat_ref")):
            texts += [(text, ROAD_NUMBER) for text in values_of(tags[key])]
        seen = {NONE}
        for text, standing in texts:
            if (name := lexicon.name(text)) not in seen:
                seen.add(name)
                rows.append((owner, name, lexicon.text(text), standing))
    return RoadNames(*np.array(rows, np.int32).reshape(-1, 4).T.copy())


def edge_labels(extract: Extract, streets: Streets, names: Names, lexicon: Lexicon) -> RoadNames:
    tag_set = extract.way_tag_set[find_all(extract.way_id, streets.way_id)]
    is_ferry = streets.flags & FERRY != 0
    first, alike = distinct_rows(tag_set, names.edge_sign, is_ferry)
    signs, tag_sets = SignReader(names), []
    for edge in first.tolist():
        tags = extract.tag_sets[tag_set[edge]]
        if extract.ways_in_pieces:  # Pieces with one id may have different names.
            sign = signs.of_edge(edge)
            own = {"name": sign.name, "ref": sign.ref.replace(", ", ";")}
            tags = (tags if tags.get("name") == sign.name else {}) | own
        tag_sets.append({} if is_ferry[edge] else tags)
    return _labels(tag_sets, lexicon).of(alike)


class OtherRoads(NamedTuple):
    """Named roads that the profile cannot use, such as pedestrian streets for a car."""

    labels: RoadNames
    first_node: I32  # way count + 1 offsets into node
    node: I32  # an index into the extract's nodes

    def ends_and_middles(self) -> I32:
        """Return a row of first, middle and last node for each label."""
        start, stop = self.first_node[self.labels.owner], self.first_node[self.labels.owner + 1]
        return self.node.take(np.column_stack([start, (start + stop) // 2, stop - 1]))


def other_roads(extract: Extract, streets: Streets, lexicon: Lexicon) -> OtherRoads:
    def is_named(tags: Tags) -> bool:
        is_road = tags.get("highway", "razed") not in _UNBUILT and "footway" not in tags
        return is_road and "name" in tags

    ways = np.flatnonzero(extract.ways_where(is_named) & ~np.isin(extract.way_id, streets.way_id))
    first, refs = gather(extract.first_ref, ways)
    node = extract.ref_node[refs]
    count = np.bincount(owners(first)[node != ABSENT], minlength=len(ways))
    used, alike = np.unique(extract.way_tag_set[ways[count > 0]], return_inverse=True)
    labels = _labels([extract.tag_sets[each] for each in used.tolist()], lexicon).of(alike)
    return OtherRoads(labels, offsets(count[count > 0]), node[node != ABSENT])


def end_nodes(streets: Streets) -> I32:
    """Return a row of tail and head for each edge."""
    first = streets.first_point
    return streets.point_node.take(np.column_stack([first[:-1], first[1:] - 1]))


def middles(streets: Streets, edges: Ints) -> tuple[I32, I32]:
    """Return the middle of each edge's middle segment."""
    point = (streets.first_point[edges] + streets.first_point[edges + 1]) // 2
    one, other = streets.point_node[point - 1], streets.point_node[point]
    lat, lon = streets.lat_e7, streets.lon_e7
    return on_earth(in_space(lat[one], lon[one]) + in_space(lat[other], lon[other]))


class Meetings(NamedTuple):
    node: I32  # per corner, an index into the extract's nodes
    label: I64  # per corner, two of its streets: rows of the edges' labels and then the others'
    listed_name: I32  # Each name of each corner,
    listed_corner: I32  # and that corner.


def _roundabouts_as_nodes(streets: Streets, names: Names) -> I32:
    """Return the node that stands for each node: itself, or the first of its roundabout."""
    ring = np.flatnonzero(names.sign_flags[names.edge_sign] & ROUNDABOUT)
    ring_nodes, local = np.unique(end_nodes(streets)[ring].ravel(), return_inverse=True)
    part = components(len(ring_nodes), local[::2], local[1::2])
    is_small = np.bincount(part[local[::2]], edge_lengths_cm(streets)[ring]) < _MAX_ROUNDABOUT_CM
    stands_for = np.arange(len(streets.node_id), dtype=np.int32)
    leader = ring_nodes[np.unique(part, return_index=True)[1]]
    stands_for[ring_nodes] = np.where(is_small[part], leader[part], ring_nodes)
    return stands_for


def meetings(
    extract: Extract, streets: Streets, names: Names, edges: RoadNames, others: OtherRoads
) -> Meetings:
    """Find the nodes where roads with different first names meet."""
    in_extract = find_all(extract.node_id, streets.node_id)
    is_touched = np.zeros(len(extract.node_id), np.bool_)
    is_touched[others.node] = True
    is_listed = is_touched[in_extract][streets.point_node]
    is_listed[streets.first_point[:-1]] = is_listed[streets.first_point[1:] - 1] = True
    on_edges = in_extract[_roundabouts_as_nodes(streets, names)][streets.point_node[is_listed]]
    counts = np.add.reduceat(is_listed, streets.first_point[:-1], dtype=np.int32)
    first_node = offsets(np.append(counts, np.diff(others.first_node)))
    road = np.append(edges.owner, others.labels.owner + len(counts))
    name = np.append(edges.name, others.labels.name)

    first, entry = gather(first_node, road)
    node, label = np.append(on_edges, others.node)[entry], owners(first)
    del entry
    leading = np.flatnonzero((np.diff(road, prepend=-1) != 0)[label])
    leading = leading[distinct_rows(node[leading], name[label[leading]])[0]]
    is_first = np.diff(node[leading], prepend=-1) != 0
    at = np.flatnonzero(is_first[:-1] & ~is_first[1:])

    corner_of = np.full(len(extract.node_id), NONE, np.int32)
    corner_of[node[leading[at]]] = np.arange(len(at))
    corner = corner_of[node]
    pairs = label[np.column_stack([leading[at], leading[at + 1]])].astype(np.int64)
    return Meetings(node[leading[at]], pairs, name[label[corner != NONE]], corner[corner != NONE])


def frontages(
    streets: Streets, edge: I32, edge_group: I32, group: I32, lat_e7: I32, lon_e7: I32
) -> tuple[I32, I32]:
    """Return each house's nearest edge among those of its group, or NONE, and the cm along it."""
    found, along_cm = np.full(len(group), NONE, np.int32), np.zeros(len(group), np.int32)
    is_open = streets.flags[edge] & NO_FRONTAGE == 0
    by_group = np.flatnonzero(is_open)[np.argsort(edge_group[is_open], kind="stable")]
    edge, edge_group = edge[by_group], edge_group[by_group]
    for rows in whole_groups(group):
        start, stop = edge_group.searchsorted([group[rows[0]], group[rows[-1]] + 1])
        own = start + np.flatnonzero(np.isin(edge_group[start:stop], group[rows]))
        if len(own):
            houses = grouped(in_space(lat_e7[rows], lon_e7[rows]), group[rows])
            near, at_edge, at_cm = _nearest(streets, edge[own], edge_group[own], houses)
            found[rows[near]], along_cm[rows[near]] = at_edge, at_cm
    return found, along_cm


def _nearest(
    streets: Streets, edges: I32, group: I32, houses: np.typing.NDArray[np.float64]
) -> tuple[I64, I32, I32]:
    """Find the nearest of some points along the edges, then measure to their segments."""
    first, point = gather(streets.first_point, edges)
    owner, node = owners(first), streets.point_node[point]
    xyz, offset_cm = (
        in_space(streets.lat_e7[node], streets.lon_e7[node]),
        streets.point_offset_cm[point],
    )
    step, step_cm = np.diff(xyz, axis=0), np.diff(offset_cm)
    count = np.where(np.diff(owner) == 0, np.minimum(step_cm // _SAMPLE_CM + 1, 1000), 0)
    first_sample = offsets(count)
    segment = owners(first_sample)
    share = (np.arange(len(segment)) - first_sample[segment] + 0.5) / count[segment]
    tree = tree_of(grouped(xyz[segment] + share[:, None] * step[segment], group[owner[segment]]))
    gap_m, sample = tree.query(houses, _SAMPLES_TRIED, distance_upper_bound=_MAX_SETBACK_M)

    house = np.nonzero(np.isfinite(gap_m))[0]
    tried = segment[sample[np.isfinite(gap_m)]]
    towards, along = houses[house, :3] - xyz[tried], step[tried]
    share = ((towards * along).sum(axis=1) / np.maximum(lengths(along) ** 2, 1e-9)).clip(0, 1)
    best = least_of_each(house, lengths(towards - share[:, None] * along).round(3), tried)
    at_cm = np.rint(offset_cm[tried] + share * step_cm[tried]).astype(np.int32)
    return house[best], edges[owner[tried[best]]], at_cm[best]
