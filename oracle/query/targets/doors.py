"""Sends trips to particular doors: the one that an id names, or an emergency room's."""

from dataclasses import replace

import numpy as np

from oracle._spelling import EMERGENCY_ROOM, loose_key
from oracle.kernels.arrays import I32, I64
from oracle.query.targets.labels import Label
from oracle.query.targets.sets import FacilitySet
from oracle.store.doors import Doors, read_doors


def _moved(facilities: FacilitySet, members: I32, doors: Doors, chosen: I64) -> FacilitySet:
    sites = doors.moved(facilities.sites, facilities.direction, members, chosen)
    return replace(facilities.with_members(members), sites=sites)


def at_door(nobody: FacilitySet, door_id: object) -> FacilitySet | None:
    """Give an empty set the facility of a door, reached by that door alone. None if it is no door.

    A door that is a facility in its own right, such as a shop mapped on its entrance, stays that.
    """
    stored = nobody.engine.stored
    doors = read_doors(stored.arrays)
    if doors is None or not isinstance(door_id, str) or not len(chosen := doors.named(door_id)):
        return None
    facility = stored.catalogue.find(door_id)
    if facility is None:
        facility = doors.facility.item(chosen[0])
    chosen = chosen[doors.facility[chosen] == facility]
    return _moved(nobody, np.array([facility], np.int32), doors, chosen) if len(chosen) else None


def at_emergency_doors(facilities: FacilitySet, labels: list[Label]) -> FacilitySet:
    """Move to their emergency doors the members whose only one of `labels` is `emergency_room`."""
    others = [label for label in labels if loose_key(label.name) != loose_key(EMERGENCY_ROOM)]
    doors = read_doors(facilities.engine.stored.arrays) if len(others) < len(labels) else None
    if doors is None:
        return facilities
    rooms, sites = facilities.members, facilities.engine.stored.sites[facilities.direction]
    for number in (number for label in others for number in label.sets):
        start, stop = sites.first_member[number : number + 2]
        rooms = np.setdiff1d(rooms, sites.member[start:stop])
    chosen = doors.to_emergency_rooms(rooms)
    return _moved(facilities, facilities.members, doors, chosen) if len(chosen) else facilities
