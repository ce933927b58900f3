"""From a question's arguments to its terms and the facilities that it wants."""

import math
from collections.abc import Iterable, Mapping
from datetime import datetime
from functools import lru_cache, partial
from typing import Any

import numpy as np

from oracle import _limits as limits
from oracle._errors import InvalidRequestError, UnknownFacilityError
from oracle._values import Skipped
from oracle.kernels.arrays import I32
from oracle.kernels.keys import NO_COST
from oracle.query import checks
from oracle.query.avoiding import Avoider
from oracle.query.facility_sets import FacilitySet, find_facility, set_of_labels
from oracle.query.open_sets import OpenSets
from oracle.query.targets.labels import KnownLabels, mended_labels
from oracle.query.terms import NO_CLOSURE, NOTHING, Terms, skip_or_raise
from oracle.store.layout import Stored

Texts = str | Iterable[str]
Areas = Iterable[Mapping[str, Any]]
Time = str | datetime


def _is_given(values: object) -> bool:
    return values is not None and (type(values) not in (tuple, list, str) or bool(values))


def excluded_ids(exclude: Texts) -> tuple[str, ...]:
    return checks.texts("exclude", exclude, limits.MAX_EXCLUDED) if _is_given(exclude) else ()


def _areas(areas: Any) -> list[Any]:
    areas = getattr(areas, "__geo_interface__", areas)
    if isinstance(areas, Mapping):
        areas = areas.get("features") if areas.get("type") == "FeatureCollection" else [areas]
    return list(areas) if isinstance(areas, Iterable) else [areas]


class OptionReader:
    def __init__(self, stored: Stored) -> None:
        self._stored = stored
        self.per_unit = 1000 if stored.info.metric == "time" else 100  # ms, or centimetres
        self._avoider = Avoider(stored.network)
        self.labels = KnownLabels(
            stored.catalogue.label_sets, stored.sites[0], mended_labels(stored)
        )
        self._labelled = lru_cache(maxsize=1024)(partial(set_of_labels, stored, self.labels))
        self._open_sets = OpenSets(stored)

    def terms(
        self,
        k: int = 1,
        max_cost: float | None = None,
        exclude: Texts = (),
        avoid: Texts = (),
        avoid_areas: Areas = (),
        exact: bool = False,
        max_snap_m: float = 1000.0,
        details: bool = False,
        skip_unusable: bool = False,
    ) -> Terms:
        """`exclude` names facilities of the file."""
        limit, closure, excluded = NO_COST, NO_CLOSURE, NOTHING
        skipped: list[Skipped] | None = None
        if skip_unusable is not False and checks.flag("skip_unusable", skip_unusable):
            skipped = []
        if max_cost is not None:
            # The nudge lets a cost that a reply gave, such as 0.29, serve as its own limit.
            scaled = checks.number("max_cost", max_cost, 0, math.inf) * self.per_unit + 1e-6
            limit = int(min(scaled, NO_COST))
        if _is_given(exclude):
            excluded = self._excluded(excluded_ids(exclude), skipped)
        searched = exact is not False and checks.flag("exact", exact)
        if _is_given(avoid) or _is_given(avoid_areas):
            ways = checks.texts("avoid", avoid if _is_given(avoid) else (), limits.MAX_AVOIDED)
            polygons = _areas(avoid_areas) if _is_given(avoid_areas) else []
            closure = self._avoider.closure(ways, polygons, skipped)
            searched = searched or bool(ways or polygons)
        return Terms(
            checks.whole("k", k, 1, limits.MAX_K),
            limit,
            excluded,
            closure,
            searched,
            checks.number("max_snap_m", max_snap_m, 0, limits.MAX_SNAP_M),
            details is not False and checks.flag("details", details),
            skipped,
        )

    def _excluded(self, ids: tuple[str, ...], skipped: list[Skipped] | None) -> I32:
        found = []
        for each in dict.fromkeys(ids):
            try:
                found.append(find_facility(self._stored, each))
            except UnknownFacilityError as error:
                skip_or_raise(skipped, each, error)
        return np.unique(np.array(found, np.int32))

    def labelled(
        self, label: Texts, direction: str, open_at: Time | None = None, unknown_hours: str = "keep"
    ) -> FacilitySet:
        labels = checks.texts("label", label, limits.MAX_LABELS)
        if not labels:
            raise InvalidRequestError("give at least one label")
        if unknown_hours not in ("keep", "skip"):
            given = checks.shown(unknown_hours)
            raise InvalidRequestError(f"unknown_hours must be 'keep' or 'skip', not {given}")
        wanted = self._labelled(labels, checks.direction_index(direction))
        if open_at is None:
            return wanted
        return self._open_sets.part_of(wanted, open_at, unknown_hours == "keep")
