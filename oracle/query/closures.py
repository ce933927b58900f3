"""The roads that a question closes, from `avoid` and `avoid_areas`."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from oracle._caching import cached_property
from oracle._errors import InvalidRequestError
from oracle._values import Skipped
from oracle.graph.closures import is_among
from oracle.graph.model import Network
from oracle.kernels.arrays import F64, I32, I64, Bools, Ints, read_only
from oracle.query import checks
from oracle.query.engine import NOTHING

_WAY = re.compile(r"way/(-?[0-9]{1,18})")
_AREA = "area/"


class Closure(NamedTuple):
    """An area may cut an edge. All its legs are closed then, but only its *spans* lie inside."""

    legs: I32  # ascending
    cut_edges: I32 = NOTHING  # ascending
    spans: F64 = np.empty((0, 2))  # from one position to a later one; ascending and apart

    def meets_span(self, low: F64, high: F64) -> Bools:
        starts = np.append(self.spans[:, 0], np.inf)
        return np.asarray(starts[self.spans[:, 1].searchsorted(low)] <= high)

    def is_outside(self, edge: Ints, position: F64) -> Bools:
        """Mark the spots that lie on a cut edge, but not in the area."""
        return is_among(edge, self.cut_edges) & ~self.meets_span(position, position)


NO_CLOSURE = Closure(NOTHING)


class ClosureReader:
    def __init__(self, network: Network) -> None:
        self._network = network

    @cached_property
    def _edges_by_way(self) -> I64:
        return np.argsort(self._network.streets.way_id, kind="stable")

    def _edges_of(self, way: str) -> I64:
        if not (match := _WAY.fullmatch(way)):
            raise InvalidRequestError(
                f"avoid takes ids like way/1, or area/LAT,LON,RADIUS_M, not {checks.shown(way)}"
            )
        span = [int(match[1]), int(match[1]) + 1]
        start, stop = self._network.streets.way_id.searchsorted(span, sorter=self._edges_by_way)
        if start == stop:
            raise InvalidRequestError(f"avoid names {way}, which is no usable road of this map")
        return self._edges_by_way[start:stop]

    def read(
        self, avoid: Sequence[str], polygons: Sequence[Any], skipped: list[Skipped] | None
    ) -> Closure:
        whole: list[Any] = [NOTHING]
        for way in dict.fromkeys(each for each in avoid if not each.startswith(_AREA)):
            try:
                whole.append(self._edges_of(way))
            except InvalidRequestError as error:
                checks.skip_or_raise(skipped, way, error)
        circles = [each.removeprefix(_AREA) for each in avoid if each.startswith(_AREA)]
        cut, spans = NO_CLOSURE[1:]
        if circles or polygons:
            from oracle.query.closed_areas import edges_in_areas  # It needs shapely.

            covered, cut, spans = edges_in_areas(self._network, circles, polygons)
            whole.append(covered)
        edges = np.concatenate(whole)
        legs = (2 * np.union1d(edges, cut)[:, None] + np.arange(2)).ravel().astype(np.int32)
        return Closure(read_only(legs), np.setdiff1d(cut, edges).astype(np.int32), spans)
