"""The doors of the map's facilities that a trip can be sent to, in place of any way in."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oracle.graph.locate import Places
from oracle.graph.places import Sites, joined_places, make_sites, select
from oracle.graph.streets import Streets
from oracle.kernels.arrays import (
    I32,
    I64,
    Bools,
    check,
    check_indexes,
    check_offsets,
    offsets,
    owners,
    unpack,
)
from oracle.store.catalogue import id_hash

DOORS = "facilities.doors"  # The prefix of their arrays.


class Doors(NamedTuple):
    """Every door has a spot. Doors can share an id: the entrances of an emergency wing do."""

    id_hash: I64  # per door, ascending
    facility: I32  # per door
    is_emergency: Bools  # per door: whether it leads into a hospital's emergency room
    to: Places  # for trips that end at it
    away: Places  # for trips that start at it

    def named(self, door_id: str) -> I64:
        wanted = id_hash(door_id)
        return np.arange(*self.id_hash.searchsorted([wanted, wanted + 1]), dtype=np.int64)

    def to_emergency_rooms(self, facilities: I32) -> I64:
        return np.flatnonzero(self.is_emergency & np.isin(self.facility, facilities))

    def moved(self, sites: Sites, direction: int, members: I32, doors: I64) -> Sites:
        """Return sites with one label, `members`. Those that have any of `doors` lie only there."""
        usual = np.setdiff1d(members, self.facility[doors])
        at_doors = select(self.away if direction else self.to, doors)
        first, edge, position = joined_places(select(sites, usual), at_doors)
        owner = np.concatenate([usual, self.facility[doors]])[owners(first)]
        order = owner.argsort(kind="stable")
        first = offsets(np.bincount(owner, minlength=len(sites.delay)))
        return make_sites(Places(first, edge[order], position[order]), sites.delay, [members])


def read_doors(arrays: Mapping[str, NDArray[Any]]) -> Doors | None:
    """Return None if the map has no doors, or the file is from before format 3."""
    return unpack(arrays, DOORS, Doors) if f"{DOORS}.facility" in arrays else None


def check_doors(doors: Doors | None, streets: Streets, facility_count: int) -> None:
    if doors is None:
        return
    check(doors.id_hash.shape == doors.facility.shape == doors.is_emergency.shape)
    check_indexes(doors.facility, facility_count)
    for first, edge, position in (doors.to, doors.away):
        check_offsets(first, len(doors.facility), edge.size, position.size)
        check_indexes(edge, len(streets.way_id))
        check((position >= streets.first_point[edge]).all())
        check((position <= streets.first_point[edge + 1] - 1).all())
