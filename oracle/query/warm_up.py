"""Run each query kernel once, on questions that any file can answer."""

from contextlib import suppress
from itertools import islice

import numpy as np

from oracle._errors import NoRouteError
from oracle._values import Point
from oracle.graph.closures import extended, spread_keys
from oracle.graph.geo import E7
from oracle.graph.locate import DOUBTFUL, Located, place_at
from oracle.graph.places import first_access_legs
from oracle.kernels.arrays import read_only
from oracle.query.facility_sets import set_of_point
from oracle.query.matrix import price
from oracle.query.matrix_ends import ends_of_points
from oracle.query.placing import Placed, points_of
from oracle.query.questions import Questions
from oracle.query.terms import NOTHING, Terms
from oracle.query.trips import Trip, draw, measure
from oracle.query.viewport import edges_in


def warm_up(questions: Questions) -> None:
    stored, engine, placer = questions.stored, questions.engine, questions.placer
    network, streets = stored.network, stored.network.streets
    edges_in(network, (0, 0, 0, 0))
    nowhere = Trip(NOTHING, 0.0, 0.0, False, False, 0)
    measure(engine.streets, nowhere, 0)
    draw(engine.streets, nowhere)

    # The first edge's tail, as a place on that edge: the trip to itself passes a vertex.
    node = streets.point_node[0]
    here, row = (
        place_at(0, 0.0),
        (0, streets.lat_e7.item(node) / E7, streets.lon_e7.item(node) / E7),
    )
    closing = questions.options.terms(max_cost=0, avoid=f"way/{streets.way_id[0]}")
    access = first_access_legs(network, here, True)
    extended(network, access, np.zeros(len(access.leg), np.bool_), True, closing.closure.legs)
    spread_keys(network.graphs[0], read_only(NOTHING), NOTHING, np.empty(0, np.int64))

    ends = ends_of_points(placer, points_of([row]), {}, True, 1.0)
    price(questions, ends, ends, Terms())
    placer.price_pair(Point(lat=row[1], lon=row[2]), Point(lat=row[1], lon=row[2]), 0, 1.0)
    stored.indexes[0].between(access.seeds, access.seeds)

    sets = [set_of_point(stored, place_at(0, 0.0), 0)]
    labels = islice(stored.catalogue.label_sets, 1)
    labelled = questions.options.labelled
    for wanted in sets + [labelled(one, "to", at) for one in labels for at in (None, "now")]:
        for terms in (Terms(1, details=True), Terms(2), Terms(1, 0, searched=True), closing):
            placer.rank_one(row, wanted, terms)
            questions.find(points_of([row]), wanted, terms)
        questions.find(points_of([row], [(0.0, 180.0)]), wanted, closing)
    for searched in (False, True):
        placed = Placed(Located(here, np.zeros((1, DOUBTFUL + 1))))
        with suppress(NoRouteError):
            questions.route(placed, sets[0], Terms(searched=searched))
