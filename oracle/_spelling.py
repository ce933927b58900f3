"""How labels are spelled, alike in the build and in questions."""

import re
import unicodedata

EMERGENCY_ROOM = "emergency_room"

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

# NFKC has turned an acute accent that stood alone into a space and a combining accent.
_APOSTROPHE = re.compile("[`\u2018\u2019\u201b\u2032\u02b9\u02bb\u02bc]| \u0301")
_GAP = re.compile("[-_ \u2010-\u2015\u2212]+")


def label_key(label: str) -> str:
    """Return a label as a file may spell it: in lower case, and without needless spaces."""
    folded = unicodedata.normalize("NFKC", label).casefold()
    return "=".join(" ".join(part.split()) for part in folded.split("=", 1))


def loose_key(key: str) -> str:
    """Return what all spellings of a `label_key` share, whatever their gaps and apostrophes."""
    # Turkish has a dotted capital I and a dotless small one, which case folding keeps apart.
    plain = key.replace("i\u0307", "i").replace("\u0131", "i")
    return _GAP.sub("_", _APOSTROPHE.sub("'", plain))
