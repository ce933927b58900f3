"""A plain second reading of an OSM file, for judging car routes. It shares no code with ours."""

import math
from collections import defaultdict
from itertools import pairwise

import osmium

_NEVER = {"construction", "proposed", "steps", "platform", "raceway"}
_CAR_KEYS = ("motorcar", "motor_vehicle", "vehicle", "access")


def metres(start, end):
    """Between two [lon, lat] positions, by the chord through the sphere."""

    def in_space(lon, lat):
        lon, lat = math.radians(lon), math.radians(lat)
        return math.cos(lat) * math.cos(lon), math.cos(lat) * math.sin(lon), math.sin(lat)

    return 2 * 6_371_000 * math.asin(math.dist(in_space(*start), in_space(*end)) / 2)


def _car_access(tags):
    return next((tags[key] for key in _CAR_KEYS if key in tags), None)


def _steps(refs, tags):
    if tags.get("highway") in _NEVER or _car_access(tags) == "no":
        return []
    is_implied = tags.get("junction") == "roundabout" or tags.get("highway") == "motorway"
    oneway = tags.get("oneway", "yes" if is_implied else "no")
    along = [] if oneway == "-1" else list(pairwise(refs))
    return along + ([] if oneway in ("yes", "true", "1") else list(pairwise(refs[::-1])))


class RawMap:
    def __init__(self, path):
        self.position, self.refs, self.bollards = {}, {}, set()
        self.ways_of_step = defaultdict(set)
        self.rules = defaultdict(list)  # By via node: (from node, to node, whether mandatory).
        for item in osmium.FileProcessor(str(path)):
            if item.is_node():
                self.position[item.id] = item.lon, item.lat
                if item.tags.get("barrier") == "bollard" and not _car_access(item.tags):
                    self.bollards.add(item.id)
            elif item.is_way() and ("highway" in item.tags or item.tags.get("route") == "ferry"):
                self.refs[item.id] = [node.ref for node in item.nodes]
                for step in _steps(self.refs[item.id], item.tags):
                    self.ways_of_step[step].add(item.id)
            elif item.is_relation() and item.tags.get("type") == "restriction":
                self._add_rule(item)

    def _next_to(self, via, way):
        """Return the node beside a way's end, or None if the way does not end there."""
        refs = self.refs.get(way, [])
        if len(refs) < 2 or refs.count(via) != 1:
            return None
        return {refs[0]: refs[1], refs[-1]: refs[-2]}.get(via)

    def _add_rule(self, relation):
        members = {(member.role, member.type): member.ref for member in relation.members}
        kind, via = relation.tags.get("restriction", ""), members.get(("via", "n"))
        ends = [self._next_to(via, members.get((role, "w"))) for role in ("from", "to")]
        is_plain = len(relation.members) == 3 and "motorcar" not in relation.tags.get("except", "")
        is_drivable = (via, ends[1]) in self.ways_of_step
        if is_plain and all(ends) and is_drivable and kind.startswith(("no_", "only_")):
            self.rules[via].append((*ends, kind.startswith("only_")))

    def faults(self, route):
        nodes = route.nodes
        for step in pairwise(nodes):
            if self.ways_of_step[step].isdisjoint(route.ways):
                yield f"no way of the route allows the step {step}"
        for before, via, after in zip(nodes, nodes[1:], nodes[2:], strict=False):
            rules = [rule[1:] for rule in self.rules[via] if rule[0] == before]
            demanded = {node for node, only in rules if only}
            if (after, False) in rules or (demanded and after not in demanded):
                yield f"banned turn {before, via, after}"
            if via in self.bollards and before != after:
                yield f"through the bollard {via}"
        length_m = sum(metres(*map(self.position.get, step)) for step in pairwise(nodes))
        if abs(length_m - route.distance_m) > 0.02 + 0.005 * len(nodes):
            yield f"its steps add up to {length_m} m, not {route.distance_m} m"
