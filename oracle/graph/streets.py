"""The usable roads of a map, as flat arrays, with their names and timed rules.

A *node* is OpenStreetMap's. An *edge* is a stretch of one way between two *junctions*, and its
*points* are its nodes in order, both ends included. A *leg* is an edge in one direction: leg
2 x edge runs from the edge's tail to its head, and leg 2 x edge + 1 runs back.

A *sign* is all that directions say of one road: its name, number and signposts. Edges that are
alike share one.

A *timed rule* holds only at certain times. Each table of them is read from top to bottom, passing
over the rows whose condition does not hold. So of the rows for one leg, or for one turn rule, the
last that holds decides.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from oracle.kernels.arrays import I32, I64, U8, Bools, offsets

CLOSED = -1  # The travel time of a leg that may not be used.
NAMELESS_NODE = -(2**62)  # Ids from here down stand for shape points whose source names no node.

# Bits of Streets.flags.
RESTRICTED = 1  # Private or destination-only: a trip may start or end here, but not pass through.
FERRY = 2  # Nothing snaps to it.
NO_FRONTAGE = 4  # A tunnel or motorway: a query point may be on it, but no facility opens onto it.
TOLL = 8  # The profile pays to use it. A build by release 0.2.0 gave this bit another meaning.
BACKWARD_DIFFERS = 16  # Reverses RESTRICTED for the leg from the edge's head to its tail.
BRIDGE = 32  # Above the ground: what lies beside it on the map may be far below.
SLIP_ROAD = 64  # A motorway's link, which may serve the services beside it.
TUNNEL = 128

# Most important first. Files store the index, so add new classes at the end.
ROAD_CLASSES = (
    "motorway",
    "trunk",
    "primary",
    "secondary",
    "ferry",
    "tertiary",
    "residential",
    "service",
    "path",
)
# Bits of Names.sign_flags.
ROUNDABOUT = 1
LINK = 2  # A ramp or slip road.
FERRY_LINE = 4
KEEPS_LEFT = 8
# These two are set only for an emergency vehicle, to grade its roads for snapping.
NO_CARS = 16
BEHIND_A_LIMIT = 32  # Cars come here by a road that the vehicle is too large for.

TEXTS_PER_SIGN = 3
# The reasons under which a build counts these rules, since they apply only with a time.
TIMED_CLOSURES = "ways that are closed only at certain times"
TIMED_LIMITS = "ways with a speed limit for certain times"
TIMED_TURNS = "turn restrictions that hold only at certain times"
TIMED_REASONS = (TIMED_CLOSURES, TIMED_LIMITS, TIMED_TURNS)
UNJUDGED = "conditions that cannot be judged, such as wet"  # These never apply.


class Streets(NamedTuple):
    """The usable roads of one profile. Costs grow evenly along an edge.

    Junctions are numbered from 0 without gaps. A node that blocks the way, such as a bollard, is
    a separate junction for each edge that ends at it. Loops, parallel edges and edges of length 0
    are allowed. Every node is a point of some edge, and every edge has an open leg.
    """

    node_id: I64  # per node, strictly ascending
    lat_e7: I32  # per node, in 10^-7 degrees
    lon_e7: I32  # per node
    first_point: I32  # edge count + 1 offsets into the points; an edge has two points or more
    point_node: I32  # per point, an index into the nodes
    point_offset_cm: I32  # per point, along its edge from the tail
    leg_tail: I32  # per leg, the junction that it leaves; it arrives at leg_tail[leg ^ 1]
    leg_ms: I32  # per leg, with its share of junction and signal delays; or CLOSED
    way_id: I64  # per edge
    road_class: U8  # per edge, an index into ROAD_CLASSES
    flags: U8  # per edge


def edge_lengths_cm(streets: Streets) -> I32:
    return streets.point_offset_cm[streets.first_point[1:] - 1]


def restricted_legs(streets: Streets) -> Bools:
    """Return for each leg whether a trip may only start or end on it."""
    forward = streets.flags & RESTRICTED != 0
    return np.column_stack([forward, forward ^ (streets.flags & BACKWARD_DIFFERS != 0)]).ravel()


class Names(NamedTuple):
    edge_sign: I32  # per edge, an index into the signs
    sign_flags: U8  # per sign
    first_byte: I32  # 3 x sign count + 1 offsets into text: each name, ref and destination
    text: U8  # UTF-8


class Sign(NamedTuple):
    """Its texts are the map's own, and empty where the map has none."""

    name: str = ""
    ref: str = ""
    destination: str = ""  # Where a one-way road is signposted to, such as "A 5: Basel, Bern".
    flags: int = 0

    @property
    def is_roundabout(self) -> bool:
        return bool(self.flags & ROUNDABOUT)

    @property
    def is_link(self) -> bool:
        return bool(self.flags & LINK)

    @property
    def is_ferry(self) -> bool:
        return bool(self.flags & FERRY_LINE)

    @property
    def keeps_left(self) -> bool:
        return bool(self.flags & KEEPS_LEFT)


def pack_names(edge_sign: I32, signs: Sequence[Sign]) -> Names:
    texts = [
        text.encode(errors="replace")
        for sign in signs
        for text in (sign.name, sign.ref, sign.destination)
    ]
    return Names(
        edge_sign=edge_sign,
        sign_flags=np.array([sign.flags for sign in signs], np.uint8),
        first_byte=offsets(np.array([len(text) for text in texts], np.int64)),
        text=np.frombuffer(b"".join(texts), np.uint8),
    )


def no_names(edge_count: int) -> Names:
    return pack_names(np.zeros(edge_count, np.int32), [Sign()])


class SignReader:
    """Decodes only the signs that are asked for."""

    def __init__(self, names: Names) -> None:
        self._names = names

    def of_edge(self, edge: int) -> Sign:
        edge_sign, sign_flags, first_byte, text = self._names
        sign = int(edge_sign[edge])
        first = first_byte[TEXTS_PER_SIGN * sign : TEXTS_PER_SIGN * (sign + 1) + 1].tolist()
        name, ref, destination = (
            text[first[index] : first[index + 1]].tobytes().decode(errors="replace")
            for index in range(TEXTS_PER_SIGN)
        )
        return Sign(name, ref, destination, int(sign_flags[sign]))


class TimedRules(NamedTuple):
    """A condition is an index into a list of opening-hours expressions, in the map's local time."""

    access_leg: I32  # per access row, a leg that is open in Streets
    access_condition: I32
    access_closes: Bools  # to through traffic; False is an exception to the rows above
    speed_leg: I32  # per speed row, a leg that is open in Streets
    speed_condition: I32
    speed_moving_ms: I32  # in place of the leg's own moving time; its delay stays
    turn_first_leg: I32  # turn row count + 1 offsets into turn_leg
    turn_leg: I32  # a chain of legs, as in a TurnRule
    turn_only: Bools  # per turn row, whether the chain is mandatory rather than forbidden
    turn_condition: I32
    turn_binds: Bools  # False lifts the rule, be it one of the map's standing ones or a row above


def pack_timed_rules(
    access: Sequence[tuple[int, int, int]] = (),
    speeds: Sequence[tuple[int, int, int]] = (),
    turns: Sequence[tuple[tuple[int, ...], bool, int, bool]] = (),
) -> TimedRules:
    """Take (leg, condition, closes), (leg, condition, ms) and (legs, only, condition, binds)."""
    access_leg, access_condition, closes = np.array(access, np.int32).reshape(-1, 3).T.copy()
    speed_leg, speed_condition, moving_ms = np.array(speeds, np.int32).reshape(-1, 3).T.copy()
    only, turn_condition, binds = (
        np.array([row[1:] for row in turns], np.int32).reshape(-1, 3).T.copy()
    )
    return TimedRules(
        access_leg=access_leg,
        access_condition=access_condition,
        access_closes=closes != 0,
        speed_leg=speed_leg,
        speed_condition=speed_condition,
        speed_moving_ms=moving_ms,
        turn_first_leg=offsets(np.array([len(row[0]) for row in turns], np.int64)),
        turn_leg=np.array([leg for row in turns for leg in row[0]], np.int32),
        turn_only=only != 0,
        turn_condition=turn_condition,
        turn_binds=binds != 0,
    )
