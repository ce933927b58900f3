"""What tags say of a facility: its labels, whether it still exists, and who may use it."""

import re
from collections.abc import Container, Iterable, Mapping
from datetime import date
from functools import lru_cache

from oracle._spelling import EMERGENCY_ROOM, SHORT_NAMES, label_key, loose_key
from oracle.building.osm.extract import Tags, values_of
from oracle.building.osm.roads.profiles import Profile
from oracle.store.schedules import stays_shut

# A *kind* is a label that says what a facility is. Every value of these keys is one.
KIND_KEYS = ("amenity", "shop", "healthcare", "emergency", "tourism", "leisure", "office", "craft")
# Of these keys, only some values are.
KIND_VALUES = {
    "public_transport": ("station",),
    "railway": ("station", "halt", "tram_stop", "subway_entrance"),
    "highway": ("bus_stop", "services", "rest_area"),
    "aeroway": ("aerodrome", "terminal", "helipad", "heliport"),
}
# These keys give further labels to what is a facility already.
DETAIL_KEYS = ("brand", "cuisine", "healthcare:speciality", "religion", "sport", "emergency")
DETAIL_NAME_KEYS = ("brand", "cuisine")  # Their values are short names too, unless already taken.
ALL_KIND_KEYS = frozenset((*KIND_KEYS, *KIND_VALUES))
FACILITY_KEYS = ALL_KIND_KEYS.union(DETAIL_NAME_KEYS)

_NAMES_OF = {
    tag: [name for name, named in SHORT_NAMES.items() if tag in named]
    for tags in SHORT_NAMES.values()
    for tag in tags
}
# The tag for each short name that users' lists often use, in case the map has no such facility.
_USUAL_TAGS = {
    value: f"{key}={value}"
    for key, values in {
        "amenity": """atm bank bar bus_station cafe car_rental car_wash charging_station college
            community_centre drinking_water fast_food kindergarten library parcel_locker parking
            post_box post_office pub recycling restaurant shelter toilets university veterinary""",
        "shop": "bakery butcher car_repair convenience hairdresser optician supermarket",
        "emergency": "assembly_point defibrillator fire_hydrant",
        "tourism": "camp_site hostel hotel museum",
        "leisure": "fitness_centre park playground sports_centre swimming_pool",
        "highway": "bus_stop",
        "aeroway": "helipad",
    }.items()
    for value in values.split()
}
_NOT_A_KIND = ("no", "none", "vacant", "disused", "closed", "abandoned", "demolished", "proposed")
# `emergency` with these values says who may use a road, or that a hospital takes emergencies.
_ACCESS_VALUES = ("yes", "designated", "destination", "private", "permissive", "official", "only")
_TAKES_EMERGENCIES = (
    *(f"emergency={value}" for value in ("yes", "designated", "only", "emergency_ward_entrance")),
    "healthcare:speciality=emergency",
)

OUT_OF_USE = "facilities that have closed or are not yet open"
PRIVATE = "facilities that are closed to the public"
NOT_FOR_VEHICLE = "facilities that are closed to this profile's vehicle"

# OpenStreetMap's lifecycle stages, as in `disused=yes` and `disused:amenity=fuel`.
_STAGES = frozenset(
    """disused abandoned demolished razed removed destroyed dismantled ruined ruins closed
    decommissioned derelict mothballed obliterated vacant construction proposed planned""".split()  # noqa: SIM905
)
_HISTORY = frozenset(("was", "former", "old", "historic"))  # The place may have a new use now.
_PREFIXES = _STAGES | _HISTORY
_NOT_OPERATING = ("closed", "non_operational", "not_operational", "under_construction")
_SIGHTS = frozenset(("attraction", "viewpoint", "artwork", "place_of_worship", "museum"))
_DATE = re.compile(r"\d{4}(-\d\d){0,2}")

_NOT_PUBLIC = frozenset(("no", "private", "closed", "employees", "military", "residents", "permit"))
_PERMITTED = frozenset(("yes", "designated", "permissive", "customers", "destination"))
# Kinds that are kept even if private: crews drive out of them, or their visitors have permission.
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


def kind_labels(tags: Tags) -> list[str]:
    """Return the labels that say what something is, as tags and as short names."""
    return [label for key in tags if key in ALL_KIND_KEYS for label in _kinds(key, tags[key])]


@lru_cache(maxsize=4096)
def _kinds(key: str, text: str) -> tuple[str, ...]:
    values = (_built_in(label_key(value)) for value in values_of(text))
    found = [f"{key}={value}" for value in values if _is_kind(key, value)]
    return (*found, *(name for tag in found for name in short_names(tag)))


def _built_in(label: str) -> str:
    """Return a label in its built-in spelling, if it has one: "fire station" has an underscore."""
    key = loose_key(label)
    name = key.rpartition("=")[2]
    return key if name in SHORT_NAMES or name in _USUAL_TAGS or name == EMERGENCY_ROOM else label


def _is_kind(key: str, value: str) -> bool:
    if key in KIND_VALUES:
        return value in KIND_VALUES[key]
    if value == "construction":
        return key in ("shop", "office", "craft")  # A builder. Anything else is a building site.
    return value not in _NOT_A_KIND and not (key == "emergency" and value in _ACCESS_VALUES)


def short_names(tag: str) -> list[str]:
    key, _, value = tag.partition("=")
    is_own_name = _is_kind(key, value) and value not in SHORT_NAMES and value != "yes"
    is_own_name &= key in ALL_KIND_KEYS and "=" not in value
    return _NAMES_OF.get(tag, []) + ([value] if is_own_name else [])


def tag_labels(tags: Tags) -> list[str]:
    """Return all the labels that tags give, or none if they do not make a facility."""
    kinds = kind_labels(tags)
    # A brand on its own marks a business, unless that is a vacant shop or a road.
    if not kinds and (tags.keys().isdisjoint(DETAIL_NAME_KEYS) or {"shop", "highway"} & set(tags)):
        return []
    return _with_emergency_room(kinds + _details(tags), tags)


def _details(tags: Tags) -> list[str]:
    # A chain in another script is also found by its English name.
    return [
        label_key(f"{key.removesuffix(':en')}={value}")
        for key in (*DETAIL_KEYS, "brand:en")
        if key in tags
        for value in values_of(tags[key])
        if value != "no"
    ]


def _with_emergency_room(labels: list[str], tags: Tags) -> list[str]:
    if "hospital" in labels and tags.get("access") not in ("no", "private"):
        said = {*labels, *_details(tags)}
        if tags.get("emergency") != "no" and not said.isdisjoint(_TAKES_EMERGENCIES):
            labels = [*labels, EMERGENCY_ROOM]
    return list(dict.fromkeys(labels))


def detail_names(labels: Iterable[str], taken: Container[str]) -> list[str]:
    """Return short names for brands and cuisines, such as "pizza", unless they are `taken`."""
    pairs = (label.partition("=") for label in labels if label.startswith(DETAIL_NAME_KEYS))
    return [
        name
        for key, _, name in pairs
        if key in DETAIL_NAME_KEYS and name and "=" not in name
        if (loose := loose_key(name)) not in taken and loose not in (*SHORT_NAMES, EMERGENCY_ROOM)
    ]


def tags_by_name(counts: Mapping[str, int], redefined: Container[str]) -> dict[str, str]:
    """Return the tag that each short name mostly stands for on a map, by the name's loose key."""
    found: dict[str, str] = {}
    tags = [label for label in counts if "=" in label]
    for tag in sorted(tags, key=lambda tag: (tag.startswith(DETAIL_NAME_KEYS), -counts[tag], tag)):
        key, _, value = tag.partition("=")
        if key in DETAIL_NAME_KEYS or value in short_names(tag):
            found.setdefault(loose_key(value), tag)
    return {name: tag for name, tag in (_USUAL_TAGS | found).items() if name not in redefined}


def listed_labels(written: Iterable[str], tags: Tags, tag_of: Mapping[str, str]) -> list[str]:
    """Return a row's labels as both tags and short names, just as the map's facilities have."""
    labels = []
    for label in map(_built_in, written):
        labels.append(label)
        if "=" in label:
            labels += short_names(label)
        elif label in SHORT_NAMES:
            labels += [*SHORT_NAMES[label], *short_names(SHORT_NAMES[label][0])]
        elif tag := tag_of.get(loose_key(label)):
            labels.append(tag)
    return _with_emergency_room(labels + tag_labels(tags), tags)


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
    """Return why a profile may not use a facility, or None if it may."""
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
