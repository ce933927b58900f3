"""Seeded road maps with crossings, islands, loops, parallel roads, one-ways and costs of 0."""

import random
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np

import oracle
from oracle.building.facilities.sites import Site
from oracle.building.osm.roads.restrictions import TurnRule
from oracle.building.osm.roads.streets import LegTimes
from oracle.building.pipeline import BuildSettings, build_file
from oracle.building.road_map import RoadMap
from oracle.building.speeds.weighing import SpeedSources
from oracle.graph.streets import CLOSED, RESTRICTED, Streets, no_names

LABEL_SHARES = {"rare": 0.01, "some": 0.06, "many": 0.3}
_SPACING_E7 = 100_000  # About a kilometre, so that coordinates of a node can mean no other road.


@dataclass
class Road:
    nodes: list  # A node's index is its id. The junctions come first.
    lengths_cm: list  # per segment; independent of the drawing
    paces: tuple  # milliseconds per centimetre, along and against; None where closed
    private: bool = False


@dataclass
class RandomMap:
    seed: int
    places: list = field(default_factory=list)  # per node, (lat, lon) in 10^-7 degrees
    roads: list = field(default_factory=list)  # Road i is way/i, and has the legs 2i and 2i + 1.
    facilities: dict = field(default_factory=dict)  # id: (nodes, labels, delay in ms)
    rules: list = field(default_factory=list)
    u_turn_ms: int = 0

    def lat_lon(self, node):
        lat, lon = self.places[node]
        return lat / 1e7, lon / 1e7

    def leg_nodes(self, leg):
        return self.roads[leg >> 1].nodes[:: -1 if leg & 1 else 1]

    def open_legs(self):
        legs = range(2 * len(self.roads))
        return [leg for leg in legs if self.roads[leg >> 1].paces[leg & 1] is not None]

    def labelled(self, labels):
        """Return {id: (nodes, delay in ms)} of the facilities with any of the labels."""
        return {
            name: (nodes, delay)
            for name, (nodes, own, delay) in self.facilities.items()
            if set(own) & set(labels)
        }


def _links(rng, side):
    """Join neighbours of a square, but not across a channel that leaves an island."""
    for junction in range(side * side):
        row, column = divmod(junction, side)
        if column + 1 < side and column != 1 and rng.random() < 0.9:
            yield junction, junction + 1
        if row + 1 < side and rng.random() < 0.9:
            yield junction, junction + side
        if rng.random() < 0.04:
            yield junction, junction
        if column > 1 and rng.random() < 0.2:  # A bridge, or a road beside another.
            far_row = min(max(row + rng.randint(-2, 2), 0), side - 1)
            yield junction, far_row * side + min(max(column + rng.randint(-2, 2), 2), side - 1)


def add_road(town, rng, tail, head, private_share):
    (lat, lon), (to_lat, to_lon) = town.places[tail], town.places[head]
    count = rng.choice([0, 0, 1, 3]) if tail != head else 2
    inner = list(range(len(town.places), len(town.places) + count))
    for step in range(1, count + 1):
        share, wobble = step / (count + 1), _SPACING_E7 // 8
        town.places.append(
            (
                round(lat + share * (to_lat - lat)) + rng.randint(-wobble, wobble),
                round(lon + share * (to_lon - lon)) + rng.randint(-wobble, wobble),
            )
        )
    paces = [rng.choice([0, 1, 2, 2, 3, 3, 3, 5, 40]) for _ in range(2)]
    if rng.random() < 0.3:
        paces[rng.randrange(2)] = None
    lengths = [rng.randint(2, 600) for _ in range(count + 1)]
    town.roads.append(Road([tail, *inner, head], lengths, paces, rng.random() < private_share))


def _add_facilities(town, rng):
    for label, share in LABEL_SHARES.items():
        for number in range(max(2, round(share * len(town.places)))):
            doors = rng.sample(range(len(town.places)), rng.choice([1, 1, 1, 2]))
            labels = {label, rng.choice([label, label, "extra"]) if number else "extra"}
            delay_ms = rng.choice([0, 0, 0, 500, 4000])
            town.facilities[f"{label}-{number}"] = (doors, tuple(sorted(labels)), delay_ms)


def _add_rules(town, rng, count):
    legs = town.open_legs()
    for _ in range(count):
        chain = [rng.choice(legs)]
        for _ in range(rng.choice([1, 1, 2, 3])):
            head = town.leg_nodes(chain[-1])[-1]
            onward = [
                leg for leg in legs if town.leg_nodes(leg)[0] == head and leg ^ 1 != chain[-1]
            ]
            chain += rng.sample(onward, min(1, len(onward)))
        demanded = {leg for rule in town.rules if rule.only for leg in rule.legs[:-1]}
        only = rng.random() < 0.3 and demanded.isdisjoint(chain[:-1])
        if len(chain) > 1:
            town.rules.append(TurnRule(tuple(chain), only))


def random_map(seed, side=11, rule_count=0, private_share=0.0):
    rng, town = random.Random(seed), RandomMap(seed)
    links = list(_links(rng, side))
    used = sorted({end for link in links for end in link})
    for junction in used:
        corner = divmod(junction, side)
        town.places.append(tuple(round(_SPACING_E7 * (at + rng.random() / 2)) for at in corner))
    for tail, head in links:
        add_road(town, rng, used.index(tail), used.index(head), private_share)
    _add_facilities(town, rng)
    _add_rules(town, rng, rule_count)
    return town


def _streets(town):
    roads = town.roads
    leg_ms = [
        CLOSED if pace is None else pace * sum(road.lengths_cm)
        for road in roads
        for pace in road.paces
    ]
    narrow = (
        *zip(*town.places, strict=True),
        list(accumulate((len(road.nodes) for road in roads), initial=0)),
        [node for road in roads for node in road.nodes],
        [cm for road in roads for cm in accumulate(road.lengths_cm, initial=0)],
        [node for road in roads for node in (road.nodes[0], road.nodes[-1])],
        leg_ms,
    )
    return Streets(
        np.arange(len(town.places)),
        *(np.array(column, np.int32) for column in narrow),
        np.arange(len(roads)),
        np.zeros(len(roads), np.uint8),
        np.array([RESTRICTED * road.private for road in roads], np.uint8),
    )


def road_map_of(town, sites=(), u_turn_ms=0):
    streets = _streets(town)
    times = LegTimes(streets.leg_ms.copy(), np.zeros_like(streets.leg_ms))
    names = no_names(len(streets.way_id))
    return RoadMap(f"seed {town.seed}", streets, times, names, town.rules, list(sites), u_turn_ms)


def file_name(town, method, epsilon, metric="time"):
    return f"{town.seed}-{method}-{epsilon}-{metric}.oracle"


def build_random(town, folder, method="compact", epsilon=0.05, metric="time", leaf_vertices=6):
    """Send a map through the real build, with leaves so small that the tree is deep."""
    sites = [
        Site(
            name,
            None,
            *town.lat_lon(doors[0]),
            labels,
            delay_s=delay_ms / 1000,
            entrances=tuple(map(town.lat_lon, doors)),
        )
        for name, (doors, labels, delay_ms) in town.facilities.items()
    ]
    path = folder / file_name(town, method, epsilon, metric)
    build_file(
        road_map_of(town, sites, town.u_turn_ms),
        path,
        BuildSettings(method, "car", metric, epsilon),
        SpeedSources(),
        lambda stage, share: None,
        leaf_vertices,
    )
    return oracle.Oracle.open(path)
