"""From streets to the directed graph: turn rules and private roads become copies of junctions.

A trip passes through up to three phases: leaving the private area that it starts in, the public
roads, and entering the private area that it ends in. A copy remembers the phase and the history.
Public roads that lie behind private ones leave the phase as it is. Costs stay real seconds or
metres, with no hidden penalties.
"""

from typing import NamedTuple

import numpy as np

from oracle._values import Metric
from oracle.building.connectivity import restricted_edges, tempting_edges
from oracle.building.legs import LegLists
from oracle.building.turns import History, Turns
from oracle.building.u_turns import ban_u_turn_spurs
from oracle.graph.model import NO_VERTEX
from oracle.graph.streets import CLOSED, RESTRICTED, edge_lengths_cm
from oracle.kernels.arrays import I32, Bools
from oracle.maps.model import RoadMap

_LEAVING, _PUBLIC, _ENTERING = range(3)
_State = tuple[int, int, History]  # junction, phase, history


class Expansion(NamedTuple):
    """The graph before its vertices get their final numbers. Vertex j is junction j's first."""

    junction: I32  # per vertex
    is_stop: Bools  # per vertex
    arcs: I32  # per arc: tail, head, cost, leg
    leg_cost: I32
    leg_entry: I32


class _Copier:
    """Finds the copies that a trip can reach, and their arcs."""

    def __init__(self, roads: LegLists, turns: Turns, is_public: Bools, is_private: Bools) -> None:
        self.roads = roads
        self.turns = turns
        self.is_private = is_private  # per edge
        self.is_public: list[bool] = is_public.tolist()
        self.copies: dict[_State, int] = {}
        self.arcs: list[tuple[int, int, int, int]] = []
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
        if self.roads.restricted[leg >> 1]:
            phase = _ENTERING if phase == _PUBLIC and self.is_private[leg >> 1] else phase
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
            cost = self.roads.cost[leg]
            if history[-1:] == (leg ^ 1,) and leg ^ 1 in self.turns.charged_u_turns:
                cost += self.roads.u_turn_cost
            self.arcs.append((self.vertex(state), head, cost, leg))

    def add_arcs_of_copies(self) -> None:
        while self._waiting:
            state = self._waiting.pop()
            for leg in self.roads.exits(state[0]):
                self.add_arc(state, leg)


def expand(road_map: RoadMap, metric: Metric) -> Expansion:
    streets = road_map.streets
    tails = streets.leg_tail
    heads = tails.reshape(-1, 2)[:, ::-1].ravel()
    junction_count = int(tails.max()) + 1
    is_open = streets.leg_ms != CLOSED
    leg_cost, u_turn_cost = streets.leg_ms, road_map.u_turn_ms
    if metric == "distance":
        leg_cost, u_turn_cost = np.where(is_open, edge_lengths_cm(streets).repeat(2), CLOSED), 0

    restricted = restricted_edges(streets)
    roads = LegLists(streets, leg_cost, restricted, u_turn_cost)
    # A rule that demands a closed leg would trap the driver, and one that bans it says nothing.
    rules = [rule for rule in road_map.turn_rules if is_open[list(rule.legs)].all()]
    turns = Turns(rules)
    ban_u_turn_spurs(roads, turns, rules)
    remembered = np.zeros(len(tails), np.bool_)
    remembered[[history[-1] for history in turns.histories]] = True
    has_rules = np.bincount(heads[remembered], minlength=junction_count) > 0
    restricted = tempting_edges(streets, restricted, has_rules)
    roads.restricted = restricted.tolist()
    is_public = np.bincount(tails[~restricted.repeat(2)], minlength=junction_count) > 0

    copier = _Copier(roads, turns, is_public, (streets.flags & RESTRICTED) != 0)
    special = remembered | restricted.repeat(2)
    leg_entry = np.where(is_open, heads, NO_VERTEX).astype(np.int32)
    for leg in np.flatnonzero(is_open & special).tolist():
        tail = roads.tail[leg]
        copier.add_arc((tail, copier.first_phase(tail), ()), leg)
        leg_entry[leg] = copier.drive(_LEAVING, (), leg)
    copier.add_arcs_of_copies()

    plain = np.flatnonzero(is_open & ~special)
    arcs = np.concatenate(
        [
            np.stack([tails[plain], heads[plain], leg_cost[plain], plain], axis=1),
            np.array(copier.arcs, np.int64).reshape(-1, 4),
        ]
    )
    junction = np.array([*range(junction_count), *(state[0] for state in copier.copies)], np.int32)
    # Whoever comes out of a private road at a public junction has used it as a through road.
    is_stop = np.ones(len(junction), np.bool_)
    is_stop[junction_count:] = [
        phase != _ENTERING or not is_public[at] for at, phase, _ in copier.copies
    ]
    return Expansion(junction, is_stop, arcs.astype(np.int32), leg_cost.astype(np.int32), leg_entry)
