"""Run each query kernel once, on questions that any file can answer."""

from itertools import islice

from oracle._keys import NO_COST, NO_KEY
from oracle.graph.locate import Rule, place_at
from oracle.query.engine import points_of
from oracle.query.goals import NOTHING, Terms, point_goal
from oracle.query.questions import Questions
from oracle.query.trips import Trip, draw, measure
from oracle.query.viewport import edges_in


def warm_up(questions: Questions) -> None:
    stored, engine = questions.stored, questions.engine
    streets = stored.network.streets
    engine.locate(points_of([(0, 0.0, 0.0)]), True, Rule.NEAREST, 0.0)
    edges_in(stored.network, (0, 0, 0, 0))
    engine.edges_of_ways((f"way/{streets.way_id[0]}",))
    nowhere = Trip(NOTHING, 0.0, 0.0, False, False, 0)
    measure(engine.streets, nowhere, 0)
    draw(engine.streets, nowhere)

    # The first edge's tail, as a place on that edge: the trip to itself passes a vertex.
    here = place_at(0, 0.0)
    there = place_at(0, 0.0)  # A goal freezes its places, and numba compiles anew for frozen ones.
    goals = [point_goal(stored, there, 0)]
    goals += [questions.labelled(label, "to") for label in islice(stored.catalogue.label_sets, 1)]
    for goal in goals:
        for k in (1, 2):
            terms = Terms(k, NO_COST, NOTHING, NOTHING, False, 0.0)
            engine.single.rank((0, 0.0, 0.0), goal, terms)
            key = int(engine.rank(here, goal, terms)[0, 0])
            if key < NO_KEY:
                engine.trip(here, goal, key, terms)
        engine.search(here, goal, Terms(1, 0, NOTHING, NOTHING, True, 0.0))
