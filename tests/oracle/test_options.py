"""Every option of a question, alone and combined, against brute force."""

import math
import random
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import pytest

from oracle import Candidate, NoRouteError, Point
from tests.oracle.test_bound import all_seeds, all_settings, both_directions
from tests.support.methods import METHODS
from tests.support.random_maps import LABEL_SHARES
from tests.support.reference import Reference, check_ranking, cost_of, driven_cost

LABELS = [*LABEL_SHARES, "extra"]


def some_options(rng, town, facilities):
    """Return each option with even odds, and the closed ways as numbers."""
    closed = rng.sample(range(len(town.roads)), rng.randint(1, 25))
    options = {
        "k": rng.choice([2, 5, 100]),
        "max_cost": rng.choice([0, 0.9, 3, 8]),
        "exclude": rng.sample(sorted(facilities), rng.randint(1, len(facilities))),
        "avoid": [f"way/{way}" for way in closed],
        "exact": True,
    }
    options = {name: value for name, value in options.items() if rng.random() < 0.4}
    return options, closed if "avoid" in options else ()


def check_answer(answer, reference, node, facilities, epsilon, options):
    searched = "exact" in options or "avoid" in options
    wanted = {name: at for name, at in facilities.items() if name not in options.get("exclude", ())}
    assert answer.epsilon == (0 if searched else epsilon)
    assert all((match.distance_m is not None) == searched for match in answer.results)
    truth = reference.facility_costs(node, wanted)
    max_ms = options.get("max_cost", math.inf) * 1000
    check_ranking(answer.results, truth, answer.epsilon, options.get("k", 1), max_ms)
    return bool(answer.results)


@both_directions
@all_settings
@all_seeds
def test_options_with_labels(random_oracle, seed, method, epsilon, direction):
    town, built = random_oracle(seed, method, epsilon)
    rng, found = random.Random(seed), 0
    for _ in range(40):
        labels = rng.sample(LABELS, rng.choice([1, 1, 2]))
        facilities = town.labelled(labels)
        options, closed = some_options(rng, town, facilities)
        reference = Reference(town, direction, closed=closed)
        nodes = rng.sample(range(len(town.places)), 3)
        points = [Point(node=node) for node in nodes]
        answers = built.nearest_many(points, labels, direction=direction, **options)
        assert answers[0] == built.nearest(points[0], labels, direction=direction, **options)
        for node, answer in zip(nodes, answers, strict=True):
            found += check_answer(answer, reference, node, facilities, epsilon, options)
    assert found > 40


@both_directions
@all_settings
@all_seeds
def test_options_with_a_fleet(random_oracle, seed, method, epsilon, direction):
    town, built = random_oracle(seed, method, epsilon)
    rng, found = random.Random(seed), 0
    for _ in range(20):
        parked = rng.choices(range(len(town.places)), k=rng.choice([1, 8, 60]))
        fleet = {f"cab {n}": ([node], rng.choice([0, 1500])) for n, node in enumerate(parked)}
        candidates = [
            Candidate(id=name, lat=lat, lon=lon, delay_s=delay_ms / 1000)
            for name, ([node], delay_ms) in fleet.items()
            for lat, lon in [town.lat_lon(node)]
        ]
        options, closed = some_options(rng, town, fleet)
        reference = Reference(town, direction, closed=closed)
        nodes = rng.sample(range(len(town.places)), rng.choice([1, 5]))
        answers = built.nearest_many(
            [Point(node=node) for node in nodes],
            facilities=candidates,
            direction=direction,
            max_snap_m=0.1,
            **options,
        )
        for node, answer in zip(nodes, answers, strict=True):
            found += check_answer(answer, reference, node, fleet, epsilon, options)
    assert found > 10


@both_directions
@all_settings
@all_seeds
def test_routes_obey_the_options(random_oracle, seed, method, epsilon, direction):
    town, built = random_oracle(seed, method, epsilon)
    rng, found = random.Random(seed), 0
    for node in rng.sample(range(len(town.places)), 40):
        point, label = Point(node=node), rng.choice(LABELS)
        options, closed = some_options(rng, town, town.labelled([label]))
        options = {name: options[name] for name in options.keys() - {"k", "max_cost"}}
        matches = built.nearest(point, label, direction=direction, **options).results
        if not matches:
            with pytest.raises(NoRouteError):
                built.route(point, label, direction=direction, **options)
            continue
        found += 1
        route = built.route(point, label, direction=direction, **options)
        delay_ms = town.facilities[route.facility.id][2]
        assert route.facility == matches[0].facility
        assert "x" not in "".join("x" if way in closed else "-" for way in route.ways).strip("x")
        driven = driven_cost(town, route.nodes, closed=set(closed) - set(route.ways)) + delay_ms
        assert driven <= cost_of(route) <= cost_of(matches[0])
        assert route.epsilon > 0 or driven == cost_of(matches[0])
    assert found > 15


def covered_cm(road, ends, max_ms, direction):
    """Count the centimetres of a road whose middles are in reach, given its nodes' costs."""
    along, against = road.paces if direction == "from" else road.paces[::-1]
    count = 0
    for (tail, head), length_cm in zip(pairwise(road.nodes), road.lengths_cm, strict=True):
        reaches = [
            0 if pace is None or ends[node] > max_ms else (max_ms - ends[node]) / (pace or 1e-9)
            for node, pace in ((tail, along), (head, against))
        ]
        count += min(length_cm, sum(reaches))
    return count


@both_directions
@all_settings
@all_seeds
def test_coverage_lies_between_the_truth_and_its_bound(
    random_oracle, seed, method, epsilon, direction
):
    town, built = random_oracle(seed, method, epsilon)
    reference, facilities = Reference(town, direction), town.labelled(["some"])
    busy = sorted(facilities)[::2]
    on_duty = {name: facilities[name] for name in facilities.keys() - busy}
    ends = [
        min(reference.facility_costs(node, on_duty).values(), default=math.inf)
        for node in range(len(town.places))
    ]

    coverage = built.coverage("some", 4.0005, direction=direction, exclude=busy)

    assert len(coverage.features) == len(town.roads)
    for road, feature in zip(town.roads, coverage.features, strict=True):
        least, most = (
            covered_cm(road, [cost * stretch for cost in ends], 4000, direction)
            for stretch in (1 + epsilon, 1)
        )
        covered = feature["properties"]["covered_share"] * sum(road.lengths_cm)
        assert least - 0.2 <= covered <= most + 0.2
        assert feature["properties"]["facility"] not in busy
    assert 0.1 < coverage.share < coverage.share_without_exclusions < 1
    assert coverage.share_without_exclusions == built.coverage("some", 4, direction=direction).share


@pytest.mark.parametrize("method", METHODS)
def test_questions_on_several_threads_do_not_affect_each_other(random_oracle, method):
    town, built = random_oracle(2, method, 0.05)
    rng = random.Random(0)
    questions = [
        (Point(node=node), some_options(rng, town, town.labelled(["some"]))[0])
        for node in range(len(town.places))
    ]

    def ask(question):
        return built.nearest(question[0], "some", **question[1])

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(ask, questions)) == [ask(each) for each in questions[::-1]][::-1]
