"""From `avoid` and `avoid_areas` to closed legs."""

import re
from functools import cached_property
from typing import Any

import numpy as np

from oracle._errors import InvalidRequestError
from oracle._values import Skipped
from oracle.graph.network import Network
from oracle.kernels.arrays import I64
from oracle.query import checks
from oracle.query.terms import NO_CLOSURE, NOTHING, Closure, skip_or_raise

_WAY = re.compile(r"way/(-?[0-9]{1,18})")
_AREA = "area/"


class Avoider:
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

    def closure(
        self, avoid: tuple[str, ...], polygons: Any, skipped: list[Skipped] | None
    ) -> Closure:
        whole: list[Any] = [NOTHING]
        for way in dict.fromkeys(each for each in avoid if not each.startswith(_AREA)):
            try:
                whole.append(self._edges_of(way))
            except InvalidRequestError as error:
                skip_or_raise(skipped, way, error)
        circles = [each.removeprefix(_AREA) for each in avoid if each.startswith(_AREA)]
        cut, spans = NO_CLOSURE[1:]
        if circles or polygons:
            from oracle.query.closed_areas import edges_in_areas  # It needs shapely.

            covered, cut, spans = edges_in_areas(self._network, circles, polygons)
            whole.append(covered)
        edges = np.concatenate(whole)
        legs = 2 * np.union1d(edges, cut)[:, None] + np.arange(2)
        return Closure(
            legs.ravel().astype(np.int32), np.setdiff1d(cut, edges).astype(np.int32), spans
        )
