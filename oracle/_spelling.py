"""How labels are spelled, alike in the build and in questions."""

import re
import unicodedata

# NFKC has turned an acute accent that stood alone into a space and a combining accent.
_APOSTROPHE = re.compile("[`\u2018\u2019\u201b\u2032\u02b9\u02bb\u02bc]| \u0301")
_GAP = re.compile("[-_ \u2010-\u2015\u2212]+")


def label_key(label: str) -> str:
    """Return a label as a file may spell it: in lower case, and without needless spaces."""
    folded = unicodedata.normalize("NFKC", label).casefold()
    return "=".join(" ".join(part.split()) for part in folded.split("=", 1))


def loose_key(key: str) -> str:
    """Return what all spellings of a `label_key` share, whatever their gaps and apostrophes."""
    return _GAP.sub("_", _APOSTROPHE.sub("'", key))
