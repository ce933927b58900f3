"""The roads that a question closes, from `avoid` and `avoid_areas`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from oracle._caching import cached_property
from oracle._errors import InvalidRequestError
from oracle._values import Skipped
from oracle.graph.closures import is_among, merged_spans, spans_between, whole_spans
from oracle.graph.model import Network
from oracle.graph.streets import FERRY, ROAD_CLASSES, TOLL
from oracle.graph.ways_out import NO_SPANS, vertices_beside, with_closures
from oracle.kernels.arrays import F64, I32, I64, Bools, Ints, read_only
from oracle.kernels.handles import Handle
from oracle.query import checks
from oracle.query.closed_areas import edges_in_areas
from oracle.query.engine import NOTHING
from oracle.store.layout import too_old_for

ROAD_KINDS = ("ferry", "toll", "motorway")
_WAY = re.compile(r"way/(-?[0-9]{1,18})")
_AREA = "area/"


def _legs_of(edges: Ints) -> I32:
    return (2 * edges[:, None] + np.arange(2)).ravel().astype(np.int32)


@dataclass(frozen=True, eq=False)
class Closure:
    """An area may cut an edge. All its legs are closed then, but only its *spans* lie inside."""

    file: Handle[Network] | None  # NO_CLOSURE serves every file, and has none.
    legs: I32  # ascending
    cut_edges: I32 = field(default_factory=lambda: NOTHING)  # ascending
    spans: F64 = field(default_factory=lambda: NO_SPANS)  # two positions; ascending and apart

    def meets_span(self, low: F64, high: F64) -> Bools:
        starts = np.append(self.spans[:, 0], np.inf)
        return np.asarray(starts[self.spans[:, 1].searchsorted(low)] <= high)

    def is_outside(self, edge: Ints, position: F64) -> Bools:
        """Mark the spots that lie on a cut edge, but not in the area."""
        return is_among(edge, self.cut_edges) & ~self.meets_span(position, position)

    @cached_property
    def all_legs(self) -> I32:
        """The legs that the question or the file closes."""
        assert self.file is not None
        in_file = self.file.value.closed_legs
        return read_only(np.union1d(self.legs, in_file)) if len(in_file) else self.legs

    @cached_property
    def beside(self) -> I32:
        """The vertices at the ends of `all_legs`, ascending."""
        assert self.file is not None
        return vertices_beside(self.file, self.all_legs)

    @cached_property
    def handle(self) -> Handle[Network]:
        """The network with the question's closures and the file's, and the ways out of them."""
        assert self.file is not None
        network = self.file.value
        whole = self.legs[~is_among(self.legs >> 1, self.cut_edges)]
        cut = spans_between(np.arange(2 * len(self.spans)), self.spans.repeat(2, axis=0))
        parts = network.closed_spans, whole_spans(network.streets, whole), cut
        return Handle(with_closures(network, self.all_legs, merged_spans(*parts)))


NO_CLOSURE = Closure(None, NOTHING)


class ClosureReader:
    def __init__(self, network: Network) -> None:
        self._network, self._handle = network, Handle(network)
        self._by_kinds: dict[frozenset[str], Closure] = {}

    @cached_property
    def _edges_by_way(self) -> I64:
        return np.argsort(self._network.streets.way_id, kind="stable")

    def _edges_of(self, way: str) -> I64:
        if not (match := _WAY.fullmatch(way)):
            raise InvalidRequestError(
                "avoid takes ids like way/1, area/LAT,LON,RADIUS_M, ferry, toll or motorway, "
                f"not {checks.shown(way)}"
            )
        span = [int(match[1]), int(match[1]) + 1]
        start, stop = self._network.streets.way_id.searchsorted(span, sorter=self._edges_by_way)
        if start == stop:
            raise InvalidRequestError(f"avoid names {way}, which is no usable road of this map")
        return self._edges_by_way[start:stop]

    def _of_kinds(self, kinds: frozenset[str]) -> Closure:
        """Close whole kinds of road. That takes a pass over the map, so the result is kept."""
        if kinds not in self._by_kinds:
            if "toll" in kinds and not self._network.has_tolls:
                raise InvalidRequestError(too_old_for("avoid=toll"))
            streets = self._network.streets
            is_closed = streets.flags & (FERRY * ("ferry" in kinds) | TOLL * ("toll" in kinds)) > 0
            if "motorway" in kinds:
                is_closed |= streets.road_class == ROAD_CLASSES.index("motorway")
            legs = read_only(_legs_of(np.flatnonzero(is_closed)))
            self._by_kinds[kinds] = Closure(self._handle, legs)
        return self._by_kinds[kinds]

    def read(
        self, avoid: Sequence[str], polygons: Sequence[Any], skipped: list[Skipped] | None
    ) -> Closure:
        whole: list[Any] = [NOTHING]
        if kinds := frozenset(avoid).intersection(ROAD_KINDS):
            if kinds.issuperset(avoid) and not polygons:
                return self._of_kinds(kinds)
            whole.append(self._of_kinds(kinds).legs[::2] >> 1)
        for way in dict.fromkeys(avoid):
            if way not in kinds and not way.startswith(_AREA):
                try:
                    whole.append(self._edges_of(way))
                except InvalidRequestError as error:
                    checks.skip_or_raise(skipped, way, error)
        circles = [each.removeprefix(_AREA) for each in avoid if each.startswith(_AREA)]
        cut, spans = NOTHING, NO_SPANS
        if circles or polygons:
            covered, cut, spans = edges_in_areas(self._handle, circles, polygons)
            whole.append(covered)
        edges = np.concatenate(whole)
        legs = read_only(_legs_of(np.union1d(edges, cut)))
        return Closure(self._handle, legs, np.setdiff1d(cut, edges).astype(np.int32), spans)
