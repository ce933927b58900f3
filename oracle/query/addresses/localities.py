"""Judges whether a candidate lies in the towns, suburbs and postcodes that a text names."""

import math
from functools import cache
from importlib.resources import files

from oracle._address_words import spelling_of, tokens_of
from oracle.query.addresses.atlas import Atlas, Position, metres_apart, position_of
from oracle.query.addresses.reading import Context, is_code
from oracle.store.addresses import NONE, POSTCODE, REGION, TOWN

# Misfits. A text's is the sum over its localities.
INSIDE, NEARBY, NEXT_DOOR, OUTSIDE = 0.0, 0.1, 1.0, math.inf

_MARGIN_M, _POSTCODE_MARGIN_M, _BORDER_M = 1000.0, 3000.0, 300.0
_OTHER_COUNTRY_NAMES = """USA, United States of America, United Kingdom, Great Britain, England,
    Scotland, Wales, Deutschland, Österreich, Schweiz, Suisse, Svizzera, Italia, España, Nederland,
    België, Belgique, Suomi, Sverige, Norge, Danmark, Polska, Česko, Brasil, Türkiye, Россия,
    Україна, Ελλάδα, 日本, 中国"""


@cache
def country_keys() -> frozenset[str]:
    table = files("tzdata").joinpath("zoneinfo", "iso3166.tab").read_text(encoding="utf-8")
    names = [line.partition("\t")[2] for line in table.splitlines() if not line.startswith("#")]
    names += _OTHER_COUNTRY_NAMES.split(",")
    return frozenset(spelling_of(tokens_of(name.partition("(")[0])).core for name in names)


def misfit(
    atlas: Atlas, context: Context, district: int, at: Position, slack_m: float = 0
) -> float:
    """Say how badly something within `slack_m` of a position fits the context's localities."""
    if not context.localities:
        return INSIDE
    own = () if district == NONE else [column[district] for column in atlas.districts]
    total = INSIDE
    for named in context.localities:
        if named.isdisjoint(own):
            town = atlas.town_of(district)
            total += min([_by_distance(atlas, each, town, at, slack_m) for each in named])
    return total


def _by_distance(atlas: Atlas, named: int, town: int, at: Position, slack_m: float) -> float:
    localities = atlas.localities
    rank, radius_m = localities.rank[named], localities.radius_m[named]
    if radius_m == NONE:
        return NEARBY
    gap_m = metres_apart(at, position_of(localities, named))
    if gap_m - slack_m > 1.5 * radius_m + (_POSTCODE_MARGIN_M if rank == POSTCODE else _MARGIN_M):
        return OUTSIDE
    if rank != TOWN or town == NONE:
        return NEARBY if gap_m - slack_m <= radius_m or rank == POSTCODE else NEXT_DOOR
    # Most maps give a town as a point, so the border between two of them is not known exactly.
    is_borderline = gap_m <= 1.5 * metres_apart(at, position_of(localities, town)) + _BORDER_M
    return NEXT_DOOR if is_borderline else OUTSIDE


def may_skip(atlas: Atlas, context: Context, district: int) -> bool:
    """Tell whether the unknown words after an address can be left out.

    They cannot if they may name another town than the one that the map gives.
    """
    words = [word for word in context.skipped if not is_code(word)]
    if not words or spelling_of(words).core in country_keys():
        return True
    ranks = atlas.localities.rank
    if any(ranks[each] != REGION for named in context.localities for each in named):
        return True
    return district != NONE and atlas.town_of(district) == NONE
