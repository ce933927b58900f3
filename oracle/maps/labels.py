"""Which tags make a facility, and the labels that they give it."""

from collections.abc import Container, Iterable
from functools import lru_cache

from oracle._spelling import label_key
from oracle.maps.extract import Tags, values_of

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
_ALL_KIND_KEYS = frozenset((*KIND_KEYS, *KIND_VALUES))
FACILITY_KEYS = _ALL_KIND_KEYS | {"brand", "cuisine"}

# A tag's value is its short name, except for these names, which mean just the tags listed.
SHORT_NAMES = {
    "hospital": ("amenity=hospital", "healthcare=hospital"),
    "clinic": ("amenity=clinic", "healthcare=clinic"),
    "pharmacy": ("amenity=pharmacy", "healthcare=pharmacy"),
    "dentist": ("amenity=dentist", "healthcare=dentist"),
    "doctor": ("amenity=doctors", "healthcare=doctor"),
    "doctors": ("amenity=doctors", "healthcare=doctor"),
    "fire_station": ("amenity=fire_station", "emergency=fire_station"),
    "ambulance_station": ("emergency=ambulance_station", "amenity=ambulance_station"),
    "ambulance": ("emergency=ambulance_station", "amenity=ambulance_station"),
    "police": ("amenity=police",),
    "police_station": ("amenity=police",),
    "fuel": ("amenity=fuel",),
    "gas_station": ("amenity=fuel",),
    "petrol_station": ("amenity=fuel",),
    "taxi": ("amenity=taxi",),
    "school": ("amenity=school",),
    "airport": ("aeroway=aerodrome",),
    "train_station": ("railway=station", "railway=halt"),
}
_NAMES_OF = {
    tag: [name for name, named in SHORT_NAMES.items() if tag in named]
    for tags in SHORT_NAMES.values()
    for tag in tags
}
_NOT_A_KIND = ("no", "none", "vacant", "disused", "closed")
# `emergency` with these values says who may use a road, or that a hospital takes emergencies.
_ACCESS_VALUES = ("yes", "designated", "destination", "private", "permissive", "official", "only")


def is_disused(tags: Tags) -> bool:
    return "yes" in (tags.get("disused"), tags.get("abandoned"))


def kind_labels(tags: Tags) -> list[str]:
    """Return the labels that say what something is, as tags and as short names."""
    return [label for key in tags if key in _ALL_KIND_KEYS for label in _kinds(key, tags[key])]


@lru_cache(maxsize=4096)
def _kinds(key: str, text: str) -> tuple[str, ...]:
    found = [f"{key}={value}" for value in map(label_key, values_of(text)) if _is_kind(key, value)]
    return (*found, *(name for tag in found for name in short_names(tag)))


def _is_kind(key: str, value: str) -> bool:
    if key in KIND_VALUES:
        return value in KIND_VALUES[key]
    return value not in _NOT_A_KIND and not (key == "emergency" and value in _ACCESS_VALUES)


def short_names(tag: str) -> list[str]:
    key, _, value = tag.partition("=")
    is_own_name = _is_kind(key, value) and value not in SHORT_NAMES and value != "yes"
    is_own_name &= key in _ALL_KIND_KEYS and "=" not in value
    return _NAMES_OF.get(tag, []) + ([value] if is_own_name else [])


def tag_labels(tags: Tags) -> list[str]:
    """Return all the labels that tags give, or none if they do not make a facility."""
    kinds = kind_labels(tags)
    if not kinds:
        # A brand on its own marks a business, unless that has closed.
        if not ("brand" in tags or "cuisine" in tags) or "shop" in tags or "highway" in tags:
            return []
        if any(key.startswith(("disused:", "abandoned:", "was:")) for key in tags):
            return []
    details = [
        label_key(f"{key}={value}")
        for key in DETAIL_KEYS
        if key in tags
        for value in values_of(tags[key])
        if value != "no"
    ]
    return list(dict.fromkeys(kinds + details))


def detail_names(labels: Iterable[str], taken: Container[str]) -> list[str]:
    """Return short names for brands and cuisines, such as "pizza", where the name is free."""
    names = (
        label.partition("=")[2] for label in labels if label.startswith(("brand=", "cuisine="))
    )
    return [name for name in names if not (name in taken or name in SHORT_NAMES or "=" in name)]
