"""The labels that a build now gives, and that those of a format 1 file imply."""

import re

import numpy as np

from oracle._spelling import EMERGENCY_ROOM, SHORT_NAMES, loose_key
from oracle.kernels.arrays import I32
from oracle.store.layout import Stored

_MAP_ID = re.compile(r"(node|way|relation)/-?\d+")
_NOBODY = np.empty(0, np.int32)


def mended_labels(stored: Stored) -> dict[str, I32]:
    """Return the facilities of each label that has more than the file says."""
    if stored.info.format_version > 1:
        return {}
    sites, catalogue = stored.sites[0], stored.catalogue
    sets: dict[str, list[I32]] = {}
    for label, number in catalogue.label_sets.items():
        members = sites.member[sites.first_member[number] : sites.first_member[number + 1]]
        sets.setdefault(loose_key(label), []).append(members)
    mended: dict[str, I32] = {}

    def having(label: str) -> I32:
        return np.unique(np.concatenate([mended.get(label, _NOBODY), *sets.get(label, ())]))

    # A listed row had only the name that was written for it.
    for name, tags in SHORT_NAMES.items():
        synonyms = [other for other, theirs in SHORT_NAMES.items() if theirs == tags]
        for label in (*tags, *synonyms):
            lacking = np.setdiff1d(having(name), having(label)).tolist()
            rows = [each for each in lacking if not _MAP_ID.fullmatch(catalogue.facility(each).id)]
            # Two names that differ on the map's facilities were defined by the user.
            if rows and (label in tags or rows == lacking):
                mended[label] = np.union1d(having(label), rows).astype(np.int32)
    rooms = np.intersect1d(having("hospital"), having("emergency=yes"))
    if len(rooms) and EMERGENCY_ROOM not in sets:
        mended[EMERGENCY_ROOM] = rooms
    return mended
