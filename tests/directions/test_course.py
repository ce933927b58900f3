"""How a total is shared out over steps, turns on the spot, and letting go of the file."""

import gc
import weakref
from dataclasses import replace

import numpy as np
import pytest

from oracle import Oracle
from oracle._for_app import navigator_of
from oracle.graph.model import NO_LEG
from oracle.query.trips import Trip

AT_10_M_S = {"maxspeed": "36"}


@pytest.fixture(scope="module", params=["time", "distance"])
def town(build_map, request):
    """Edges 0, 1 and 2 take 10, 10 and 30 s, and each has a name of its own."""
    ways = {name: AT_10_M_S | {"name": name} for name in ("ab", "bc", "cd")}
    drawing, nodes = "a---b---c-----------d", {"d": {"amenity": "pharmacy"}}
    return build_map(drawing, ways, nodes, metres_per_char=25.005, metric=request.param)


def steps_of(town, total_s, delay_s=0, goal=False, extra_ms=0, **more):
    route = town.oracle.route(town.node("a"), "pharmacy")
    cost = round(1000 * route.duration_s) + extra_ms
    trip = Trip(np.array([0, 2, 4], np.int32), 0.0, 5.0, False, False, cost)
    route, facility = replace(route, duration_s=total_s), route.facility if goal else None
    steps = town.oracle._narrator.steps(trip, route, facility, 1000 * delay_s, **more)
    assert sum(round(1000 * step.duration_s) for step in steps) == round(1000 * total_s)
    return steps


@pytest.mark.parametrize(
    ("total_s", "delay_s", "goal", "expected"),
    [
        (50, 0, False, [10, 10, 30, 0]),
        (100, 0, False, [20, 20, 60, 0]),
        (25, 0, False, [5, 5, 15, 0]),
        (160, 60, False, [80, 20, 60, 0]),
        (160, 60, True, [20, 20, 60, 60]),
        (0.007, 0, False, [0, 0, 0, 0]),
    ],
)
def test_a_total_is_spread_in_proportion_but_for_the_delay(town, total_s, delay_s, goal, expected):
    durations = [step.duration_s for step in steps_of(town, total_s, delay_s, goal)]
    assert durations == pytest.approx(expected, abs=0.02)


def test_a_trip_against_its_headings_turns_on_the_spot(town):
    turn_s = 20 if town.oracle.info.metric == "time" else 0
    steps = steps_of(town, 50 + 2 * turn_s, extra_ms=2000 * turn_s, facing=(1, 5))

    assert [step.instruction for step in steps] == [
        "Head west on ab",
        "Make a U-turn on ab",
        "Continue onto bc",
        "Continue onto cd",
        "Make a U-turn on cd",
        "Arrive at your destination",
    ]
    assert [step.distance_m for step in steps[:2]] == pytest.approx([0, 100], abs=0.1)
    assert steps[1].duration_s == pytest.approx(10 + turn_s, abs=0.02)
    assert steps[-2].duration_s == pytest.approx(turn_s, abs=0.02)


def test_a_trip_along_its_headings_does_not(town):
    assert steps_of(town, 50, facing=(0, 4)) == steps_of(town, 50, facing=(NO_LEG, NO_LEG))


def test_the_file_is_let_go_after_directions_without_the_cycle_collector(town):
    town.oracle.route(town.node("a"), "pharmacy", steps=True)  # Compiling makes cycles of its own.
    gc.collect()
    gc.disable()
    try:
        opened = Oracle.open(town.path)
        mapping = opened._stored.network.streets.first_point
        while (base := getattr(mapping, "base", getattr(mapping, "obj", None))) is not None:
            mapping = base
        assert type(mapping).__name__ == "mmap"
        mapping = weakref.ref(mapping)
        assert len(opened.route(town.node("a"), "pharmacy", steps=True).steps) > 2
        navigator = navigator_of(opened)
        drive = navigator.drive(town.at("a"), town.at("d"), {"max_snap_m": 100})
        assert navigator.passages(drive, navigator.line(drive), 0, 10)
        assert navigator.segments(drive)
        assert navigator.nearby(town.at("b"), 1, 100)
        del opened, navigator
        assert mapping() is None
    finally:
        gc.enable()
