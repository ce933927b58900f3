"""Which tags make a facility, and the labels that they give it."""

from collections.abc import Container, Iterable, Mapping
from functools import lru_cache

from oracle._spelling import EMERGENCY_ROOM, SHORT_NAMES, label_key, loose_key
from oracle.building.osm.extract import Tags, values_of

# Every value of these keys is a kind of facility.
KIND_KEYS = ("amenity", "shop", "healthcare", "emergency", "tourism", "leisure", "office", "craft")
# Of these keys, only some values are.
KIND_VALUES = {
    "public_transport": ("station",),
    "railway": ("station", "halt", "tram_stop", "subway_entrance"),
    "highway": ("bus_stop", "services", "rest_area"),
    "aeroway": ("aerodrome", "terminal", "helipad", "heliport"),
}
# These describe a facility further.
DETAIL_KEYS = ("brand", "cuisine", "healthcare:speciality", "religion", "sport", "emergency")
DETAIL_NAME_KEYS = ("brand", "cuisine")  # Their values are short names too, where those are free.
ALL_KIND_KEYS = frozenset((*KIND_KEYS, *KIND_VALUES))
FACILITY_KEYS = ALL_KIND_KEYS.union(DETAIL_NAME_KEYS)

_NAMES_OF = {
    tag: [name for name, named in SHORT_NAMES.items() if tag in named]
    for tags in SHORT_NAMES.values()
    for tag in tags
}
# The tags behind other short names that lists often use, for a map that has none of that kind.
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
    """Return short names for brands and cuisines, such as "pizza", whose loose key is free."""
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
    """Return a row's labels in every spelling, so that it is found wherever the map's kind is."""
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
