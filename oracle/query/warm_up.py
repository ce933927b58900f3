"""Run each query kernel once, on questions that any file can answer."""

from itertools import islice

from oracle.graph.locate import Rule, place_at
from oracle.kernels.keys import NO_COST, NO_KEY
from oracle.query.facility_sets import NOTHING, Terms, set_of_point
from oracle.query.placing import points_of
from oracle.query.questions import Questions
from oracle.query.trips import Trip, draw, measure
from oracle.query.viewport import edges_in


def warm_up(questions: Questions) -> None:
    stored, engine = questions.stored, questions.engine
    streets = stored.network.streets
    questions.placer.locate(points_of([(0, 0.0, 0.0)]), True, Rule.NEAREST, 0.0)
    edges_in(stored.network, (0, 0, 0, 0))
    engine.edges_of_ways((f"way/{streets.way_id[0]}",))
    nowhere = Trip(NOTHING, 0.0, 0.0, False, False, 0)
    measure(engine.streets, nowhere, 0)
    draw(engine.streets, nowhere)

    # The first edge's tail, as a place on that edge: the trip to itself passes a vertex.
    here = place_at(0, 0.0)
    there = place_at(0, 0.0)  # A set freezes its places, and numba compiles anew for frozen ones.
    sets = [set_of_point(stored, there, 0)]
    sets += [questions.labelled(label, "to") for label in islice(stored.catalogue.label_sets, 1)]
    for wanted in sets:
        for k in (1, 2):
            terms = Terms(k, NO_COST, NOTHING, NOTHING, False, 0.0)
            questions.placer.single.rank((0, 0.0, 0.0), wanted, terms)
            key = int(engine.rank(here, wanted, terms)[0, 0])
            if key < NO_KEY:
                engine.trip(here, wanted, key, terms)
        engine.search(here, wanted, Terms(1, 0, NOTHING, NOTHING, True, 0.0))
