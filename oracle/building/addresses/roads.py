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

MAIN_NAME, OTHER_NAME, ROAD_NUMBER, OF_A_HOUSE = range(4)  # Labels.standing
_MAX_SETBACK_M = 400.0  # from a house to its street
_SAMPLE_CM = 2000
_SAMPLES_TRIED = 4
_MAX_ROUNDABOUT_CM = 60_000
_UNBUILT = ("proposed", "planned", "abandoned", "razed", "platform", "services", "rest_area")


class Labels(NamedTuple):
    """Names, each on an edge, a way or a house. Rows are in order of their owner."""

    owner: I32
    name: I32
    text: I32
    standing: I32

    def take(self, rows: Ints | Bools) -> "Labels":
        return Labels(*(column[rows] for column in self))

    def of(self, wanted: Ints) -> "Labels":
        """Return the labels of some owners, whose places in `wanted` become the owners."""
        start, stop = (self.owner.searchsorted(wanted, side) for side in ("left", "right"))
        first = offsets(stop - start)
        owner = owners(first)
        return self.take(start[owner] + np.arange(len(owner)) - first[owner])._replace(owner=owner)


def _labels(tag_sets: list[Tags], lexicon: Lexicon) -> Labels:
    rows = []
    for owner, tags in enumerate(tag_sets):
        texts = [(text, min(at, OTHER_NAME)) for at, text in enumerate(street_names_in(tags))]
        for key in ("ref", "int_ref", "nat_ref"):
            texts += [(text, ROAD_NUMBER) for text in values_of(tags.get(key, ""))]
        seen = {NONE}
        for text, standing in texts:
            if (name := lexicon.name(text)) not in seen:
                seen.add(name)
                rows.append((owner, name, lexicon.text(text), standing))
    return Labels(*np.array(rows, np.int32).reshape(-1, 4).T.copy())


def edge_labels(extract: Extract, streets: Streets, names: Names, lexicon: Lexicon) -> Labels:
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


def unusable_roads(extract: Extract, streets: Streets, lexicon: Lexicon) -> tuple[Labels, I32]:
    """Return the labels of named roads that the profile cannot use, and their three nodes each.

    The nodes are the first, the middle and the last.
    """
    is_named = extract.ways_where(
        lambda t: "name" in t and t.get("highway", "razed") not in _UNBUILT
    )
    ways = np.flatnonzero(is_named & ~np.isin(extract.way_id, streets.way_id))
    first, refs = gather(extract.first_ref, ways)
    node = extract.ref_node[refs]
    count = np.bincount(owners(first)[node != ABSENT], minlength=len(ways))
    start, ways, count = offsets(count)[:-1][count > 0], ways[count > 0], count[count > 0]
    nodes = node[node != ABSENT][np.column_stack([start, start + count // 2, start + count - 1])]
    used, alike = np.unique(extract.way_tag_set[ways], return_inverse=True)
    return _labels([extract.tag_sets[each] for each in used.tolist()], lexicon).of(alike), nodes


def end_nodes(streets: Streets) -> I32:
    """Return a row of tail and head for each edge."""
    first = streets.first_point
    return streets.point_node[np.column_stack([first[:-1], first[1:] - 1])]


def middles(streets: Streets, edges: Ints) -> tuple[I32, I32]:
    """Return the middle of each edge's middle segment."""
    point = (streets.first_point[edges] + streets.first_point[edges + 1]) // 2
    one, other = streets.point_node[point - 1], streets.point_node[point]
    lat, lon = streets.lat_e7, streets.lon_e7
    return on_earth(in_space(lat[one], lon[one]) + in_space(lat[other], lon[other]))


class Meetings(NamedTuple):
    node: I32  # per corner
    label: I64  # per corner, a row of the labels of two of its streets
    listed_name: I32  # Each name of each corner,
    listed_corner: I32  # and that corner.


def meetings(streets: Streets, names: Names, labels: Labels) -> Meetings:
    """Find the nodes where roads with different first names meet. A roundabout is one node."""
    ends = end_nodes(streets)
    ring = np.flatnonzero(names.sign_flags[names.edge_sign] & ROUNDABOUT)
    ring_nodes, local = np.unique(ends[ring].ravel(), return_inverse=True)
    part = components(len(ring_nodes), local[::2], local[1::2])
    is_small = np.bincount(part[local[::2]], edge_lengths_cm(streets)[ring]) < _MAX_ROUNDABOUT_CM
    stands_for = np.arange(len(streets.node_id), dtype=np.int32)
    leader = ring_nodes[np.unique(part, return_index=True)[1]]
    stands_for[ring_nodes] = np.where(is_small[part], leader[part], ring_nodes)
    ends = stands_for[ends]

    leading = np.flatnonzero(np.diff(labels.owner, prepend=-1)).astype(np.int32)
    node, label = ends[labels.owner[leading]].ravel(), leading.repeat(2)
    distinct = distinct_rows(node, labels.name[label])[0]
    node, label = node[distinct], label[distinct]
    is_first = np.diff(node, prepend=-1) != 0
    at = np.flatnonzero(is_first[:-1] & ~is_first[1:])

    corner_of = np.full(len(stands_for), NONE, np.int32)
    corner_of[node[at]] = np.arange(len(at))
    corner, name = corner_of[ends[labels.owner]].ravel(), labels.name.repeat(2)
    pairs = np.column_stack([label[at], label[at + 1]]).astype(np.int64)
    return Meetings(node[at], pairs, name[corner != NONE], corner[corner != NONE])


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
    """Find points that are spread along the edges, then measure to the segments that they are on."""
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
