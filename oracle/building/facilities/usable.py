"""Whether a mapped facility is still there, and whether a traveller may use it."""

import re
from datetime import date

from oracle.building.facilities.labels import ALL_KIND_KEYS, FACILITY_KEYS, kind_labels
from oracle.building.osm.extract import Tags, values_of
from oracle.building.osm.roads.profiles import Profile
from oracle.store.schedules import stays_shut

CLOSED = "facilities that have closed or are not yet open"
PRIVATE = "facilities that are closed to the public"
NOT_FOR_VEHICLE = "facilities that are closed to this profile's vehicle"

# Stages of life, as in `disused=yes` and `disused:amenity=fuel`.
_STAGES = frozenset(
    """disused abandoned demolished razed removed destroyed dismantled ruined ruins closed
    decommissioned derelict mothballed obliterated vacant construction proposed planned""".split()  # noqa: SIM905
)
_HISTORY = frozenset(("was", "former", "old", "historic"))  # These may precede a new tenant.
_PREFIXES = _STAGES | _HISTORY
_NOT_OPERATING = ("closed", "non_operational", "not_operational", "under_construction")
_SIGHTS = frozenset(("attraction", "viewpoint", "artwork", "place_of_worship", "museum"))
_DATE = re.compile(r"\d{4}(-\d\d){0,2}")

_NOT_PUBLIC = frozenset(("no", "private", "closed", "employees", "military", "residents", "permit"))
_PERMITTED = frozenset(("yes", "designated", "permissive", "customers", "destination"))
# Places that keep the public out and still do their job: crews leave them, or one belongs there.
_GATED = frozenset(
    """fire_station ambulance_station police hospital clinic rescue_station mountain_rescue
    water_rescue lifeboat_station coast_guard lifeguard fire_hydrant water_tank suction_point
    fire_water_pond landing_site helipad heliport aerodrome school kindergarten childcare college
    university prison nursing_home social_facility embassy bus_stop""".split()  # noqa: SIM905
)
_GATED_KEYS = ("office", "craft")
# Services for the vehicle itself, which are of no use unless it may come in.
_FOR_VEHICLES = frozenset(
    ("fuel", "charging_station", "car_wash", "parking", "parking_entrance", "parking_space")
)


def living_tags(tags: Tags, today: date) -> Tags:
    """Return the tags without those that name a kind of facility that is not there today."""
    if _has_closed(tags, today):
        return _without(tags, FACILITY_KEYS)
    staged = [
        (stage, key, value)
        for tag, value in tags.items()
        if ":" in tag
        for stage, _, key in [tag.partition(":")]
        if stage in _PREFIXES
    ]
    if not staged:
        return tags
    gone = {
        label
        for stage, key, value in staged
        if stage in _STAGES or key not in tags
        for label in kind_labels({key: value})
    }
    dead_keys = {key for key in tags if not gone.isdisjoint(kind_labels({key: tags[key]}))}
    living = _without(tags, frozenset(dead_keys))
    # With no kind left, a brand is only the sign of what was there.
    return living if kind_labels(living) else _without(tags, FACILITY_KEYS)


def _without(tags: Tags, keys: frozenset[str]) -> Tags:
    return {key: value for key, value in tags.items() if key not in keys}


def _has_closed(tags: Tags, today: date) -> bool:
    kinds = {tags[key] for key in ALL_KIND_KEYS.intersection(tags)}
    is_sight = not _SIGHTS.isdisjoint(kinds)  # Worth a visit even as a ruin.
    stages = {stage for stage in _STAGES.intersection(tags) if tags[stage] in ("yes", *kinds)}
    stages |= _STAGES.intersection((tags.get("building"), tags.get("landuse")))
    if _STAGES & kinds and not kind_labels(tags):
        return True  # As in `amenity=construction`, with the brand that is to come.
    if stages - ({"ruins", "ruined"} if is_sight else set()):
        return True
    if tags.get("operational_status") in _NOT_OPERATING:
        return True
    # ISO dates compare as text. A year or a month alone gets the benefit of the doubt.
    now = today.isoformat()
    opens, ends = tags.get("opening_date", ""), tags.get("end_date", "")
    if _DATE.fullmatch(opens) and opens > now:
        return True
    if _DATE.fullmatch(ends) and ends < now[: len(ends)] and not is_sight:
        return True
    return "opening_hours" in tags and stays_shut(tags["opening_hours"], today)


def refusal(tags: Tags, profile: Profile) -> str | None:
    """Return why a facility is of no use to a profile's traveller, if it is not."""
    kinds = kind_labels(tags)
    if not _GATED.isdisjoint(kinds) or not tags.keys().isdisjoint(_GATED_KEYS):
        return None
    # On a facility, `emergency` says what it treats and not who may come.
    own = next((tags[mode] for mode in profile.modes if mode in tags and mode != "emergency"), "")
    if not _PERMITTED.isdisjoint(values_of(own)):
        return None
    if _is_barred(tags.get("access", "")):
        return PRIVATE
    if profile.is_vehicle and not _FOR_VEHICLES.isdisjoint(kinds):
        is_for_craft = "fuel" in (tags.get("waterway"), tags.get("aeroway"))
        if is_for_craft or _is_barred(own):
            return NOT_FOR_VEHICLE
    return None


def _is_barred(text: str) -> bool:
    values = values_of(text.lower())
    return bool(values) and _NOT_PUBLIC.issuperset(values)
