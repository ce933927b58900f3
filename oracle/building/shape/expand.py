"""From streets to the directed graph: turn rules and private roads become copies of junctions.

A trip passes through up to three phases: leaving the private area that it starts in, the public
roads, and entering the private area that it ends in. A copy remembers the phase, and the history
as `turns.py` defines it. Public roads that lie behind private ones leave the phase as it is. Costs
stay real seconds or metres, with no hidden penalties.
"""

from array import array
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from oracle._values import Metric, ProfileName
from oracle.building.osm.roads.parts import Connection, connected_parts
from oracle.building.road_map import RoadMap
from oracle.building.shape.turns import History, LegView, Turns, least_ms, rule_u_turns
from oracle.graph.model import NO_VERTEX, Graph
from oracle.graph.snap import size_class
from oracle.graph.streets import CLOSED, Streets, edge_lengths_cm, restricted_legs
from oracle.kernels.arrays import I32, U8, Bools, owners

_LEAVING, _PUBLIC, _ENTERING = range(3)
_State = tuple[int, int, History]  # junction, phase, history


def _cut_off_edges(streets: Streets, restricted: Bools, connection: Connection) -> Bools:
    """Mark the edges that only private roads join to their component's largest public part."""
    ends = streets.leg_tail.reshape(-1, 2)
    count = int(ends.max()) + 1
    legs = np.flatnonzero(streets.leg_ms != CLOSED)
    public_legs = legs[~restricted[legs]]
    whole, public = (
        connected_parts(count, streets.leg_tail[some], streets.leg_tail[some ^ 1], connection)
        for some in (legs, public_legs)
    )
    junctions = np.flatnonzero(_public_junctions(streets, restricted))
    size = np.bincount(public[junctions], minlength=count)
    by_size = junctions[np.argsort(size[public[junctions]], kind="stable")]
    main = np.zeros(count, np.int32)
    main[whole[by_size]] = public[by_size]  # The last to be written is the largest.
    in_main = public[ends] == main[whole[ends]]
    cut_off = (whole[ends[:, 0]] == whole[ends[:, 1]]) & ~in_main.all(axis=1)
    if connection == "strong":
        # Public one-way roads that form no cycle have no large strong component to be cut off from.
        has_main = 2 * size[main] > np.bincount(whole[junctions], minlength=count)
        cut_off &= has_main[whole[ends[:, 0]]]
    return np.asarray(cut_off)


def _no_through_legs(streets: Streets) -> Bools:
    """Mark the legs closed to through traffic, with the public ones that lie behind them."""
    restricted = restricted_legs(streets)
    one_way = np.flatnonzero(streets.leg_ms == CLOSED)
    restricted[one_way] = restricted[one_way ^ 1]
    if restricted.any() and not restricted.all():
        restricted |= _cut_off_edges(streets, restricted, "weak").repeat(2)
        restricted |= _cut_off_edges(streets, restricted, "strong").repeat(2)
    return restricted


def _public_junctions(streets: Streets, restricted: Bools) -> Bools:
    """Mark the junctions at which a leg that is not restricted starts or ends."""
    is_public = np.zeros(int(streets.leg_tail.max()) + 1, np.bool_)
    is_public[streets.leg_tail.reshape(-1, 2)[~(restricted[::2] & restricted[1::2])]] = True
    return is_public


def _shortcut_legs(streets: Streets, restricted: Bools, has_rules: Bools) -> Bools:
    """Keep the restricted legs that through traffic could gain from; only they need copies.

    A private area with one gate is no shortcut, unless it offers a way round a turn rule.
    """
    legs = np.flatnonzero(restricted)
    area = connected_parts(
        len(has_rules), streets.leg_tail[legs], streets.leg_tail[legs ^ 1], "weak"
    )
    temptation = has_rules.astype(np.int8) + _public_junctions(streets, restricted)
    return np.asarray(restricted & (np.bincount(area, temptation) > 1)[area[streets.leg_tail]])


def _spread(size: U8, tails: I32, heads: I32) -> U8:
    """Give each strong component the largest size class among the components that reach it."""
    links = csr_array((np.ones(len(tails)), (tails, heads)), shape=(len(size),) * 2)
    largest = size.copy()
    for each in np.unique(size[tails]):
        hops = dijkstra(links, indices=np.flatnonzero(size == each), min_only=True)
        np.maximum(largest, each, out=largest, where=np.isfinite(hops))
    return largest


def reach_classes(graph: Graph, leg_entry: I32, length_cm: I32) -> U8:
    """Compute `Junctions.reach_class`."""
    tails = owners(graph.first_out)
    part = connected_parts(len(graph.first_out) - 1, tails, graph.head, "strong")
    tail_part, head_part = part[tails], part[graph.head]
    inner = tail_part == head_part
    # Arcs, not edges: a two-way road counts twice.
    part_cm = np.bincount(tail_part[inner], length_cm[graph.leg[inner] >> 1], int(part.max()) + 1)
    size, links = size_class(part_cm / 200), (tail_part[~inner], head_part[~inner])
    arriving, departing = _spread(size, *links)[part], _spread(size, *links[::-1])[part]

    reach_class = np.zeros((len(length_cm), 2), np.uint8)
    np.maximum.at(reach_class[:, 0], graph.leg >> 1, arriving[tails])
    legs = np.flatnonzero(leg_entry != NO_VERTEX)
    np.maximum.at(reach_class[:, 1], legs >> 1, departing[leg_entry[legs]])
    return reach_class


class TimedBans(NamedTuple):
    """The arcs that timed turn rules ban while they are in force."""

    row_rule: I32  # per turn row of TimedRules, the rule that it imposes or lifts
    stands: Bools  # per rule, whether it is in force when no row's condition holds
    arc: I32  # per ban
    rule: I32  # per ban


class Expansion(NamedTuple):
    """The graph before its vertices are renumbered. Vertex j is the first copy of junction j."""

    junction: I32  # per vertex
    is_stop: Bools  # per vertex
    arcs: I32  # the rows tail, head, the cost of turning, and leg
    leg_entry: I32
    timed_bans: TimedBans


class _Copier:
    """Finds the copies of junctions that a trip can reach, and their arcs."""

    def __init__(
        self, roads: LegView, turns: Turns, restricted: Bools, is_public: Bools, u_turn_cost: int
    ) -> None:
        self.roads, self.turns, self.u_turn_cost = roads, turns, u_turn_cost
        self.restricted = restricted.data  # per leg
        self.is_public = is_public.data  # per junction
        self.copies: dict[_State, int] = {}
        self.arcs = array("i")  # per arc: tail, head, the cost of turning, and leg
        self.bans: list[tuple[int, int]] = []  # arc and timed rule
        self._waiting: list[_State] = []

    def first_phase(self, junction: int) -> int:
        return _PUBLIC if self.is_public[junction] else _LEAVING

    def vertex(self, state: _State) -> int:
        junction, phase, history = state
        if not history and phase == self.first_phase(junction):
            return junction
        if state not in self.copies:
            self.copies[state] = len(self.is_public) + len(self.copies)
            self._waiting.append(state)
        return self.copies[state]

    def drive(self, phase: int, history: History, leg: int) -> int:
        """Return the vertex that a leg leads to, or NO_VERTEX if it may not be taken."""
        if self.restricted[leg]:
            phase = _ENTERING if phase == _PUBLIC and self.roads.is_private[leg] else phase
        elif phase == _ENTERING:
            return NO_VERTEX
        else:
            phase = _PUBLIC
        following = self.turns.after(history, leg)
        if following is None:
            return NO_VERTEX
        return self.vertex((self.roads.head(leg), phase, following))

    def add_arc(self, state: _State, leg: int) -> None:
        _, phase, history = state
        head = self.drive(phase, history, leg)
        if head != NO_VERTEX:
            is_charged = history[-1:] == (leg ^ 1,) and leg ^ 1 in self.turns.charged_u_turns
            arc = len(self.arcs) // 4
            self.bans += [(arc, rule) for rule in self.turns.timed_against(history, leg)]
            self.arcs.extend((self.vertex(state), head, is_charged * self.u_turn_cost, leg))

    def add_arcs_of_copies(self) -> None:
        while self._waiting:
            state = self._waiting.pop()
            for leg in self.roads.exits(state[0]):
                self.add_arc(state, leg)

    def vertices(self) -> tuple[I32, Bools]:
        """Return `Expansion.junction` and `is_stop`."""
        count = len(self.is_public)
        junction = np.arange(count + len(self.copies), dtype=np.int32)
        junction[count:] = [state[0] for state in self.copies]
        # Whoever comes out of a private road at a public junction has used it as a through road.
        is_stop = np.ones(len(junction), np.bool_)
        is_stop[count:] = [
            phase != _ENTERING or not self.is_public[at] for at, phase, _ in self.copies
        ]
        return junction, is_stop


def expand(road_map: RoadMap, metric: Metric, profile: ProfileName) -> Expansion:
    streets, roads = road_map.streets, LegView(road_map.streets)
    tails = streets.leg_tail
    heads = tails.reshape(-1, 2)[:, ::-1].ravel()
    is_open = streets.leg_ms != CLOSED
    restricted = _no_through_legs(streets)

    # Drop rules with a closed leg: demanding it would trap the driver, and banning it is moot.
    rules = dict.fromkeys(rule for rule in road_map.turn_rules if is_open[list(rule.legs)].all())
    rows = road_map.timed_turns
    timed = {rule: number for number, rule in enumerate(dict.fromkeys(rows))}
    turns = Turns((rule for rule in rules if rule not in timed), timed)
    least_cost, u_turn_cost = edge_lengths_cm(streets).repeat(2).astype(np.int64), 0
    if metric == "time":
        least_cost = least_ms(streets, road_map.own_times.delay_ms, profile)
        u_turn_cost = road_map.u_turn_ms
    rule_u_turns(roads, turns, [*rules, *timed], restricted, least_cost, u_turn_cost)

    remembered = np.zeros(len(tails), np.bool_)
    remembered[[history[-1] for history in turns.histories]] = True
    has_rules = np.bincount(heads[remembered], minlength=roads.junction_count) > 0
    restricted = _shortcut_legs(streets, restricted, has_rules)
    copier = _Copier(roads, turns, restricted, _public_junctions(streets, restricted), u_turn_cost)
    special = remembered | restricted
    leg_entry = np.where(is_open, heads, NO_VERTEX).astype(np.int32)
    for leg in np.flatnonzero(is_open & special).data:
        tail = roads.tail[leg]
        copier.add_arc((tail, copier.first_phase(tail), ()), leg)
        leg_entry[leg] = copier.drive(_LEAVING, (), leg)
    copier.add_arcs_of_copies()

    plain = np.flatnonzero(is_open & ~special).astype(np.int32)
    arcs = np.hstack(
        [
            np.stack([tails[plain], heads[plain], np.zeros_like(plain), plain]),
            np.asarray(copier.arcs, np.int32).reshape(-1, 4).T,
        ]
    )
    banned_arc, banning_rule = np.array(copier.bans, np.int32).reshape(-1, 2).T.copy()
    timed_bans = TimedBans(
        np.array([timed[rule] for rule in rows], np.int32),
        np.array([rule in rules for rule in timed], np.bool_),
        banned_arc + len(plain),
        banning_rule,
    )
    return Expansion(*copier.vertices(), arcs, leg_entry, timed_bans)
