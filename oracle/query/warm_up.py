"""Run each query kernel once, on questions that any file can answer.

The two halves share few kernels, so two processes can compile one each.
"""

from contextlib import suppress
from itertools import islice, product

import numpy as np

from oracle._errors import NoRouteError
from oracle._values import Point
from oracle.graph.closures import extended, spread_keys
from oracle.graph.geo import E7
from oracle.graph.locate import DOUBTFUL, Located, place_at
from oracle.graph.places import first_access_legs
from oracle.kernels.arrays import read_only
from oracle.query.areas.viewport import edges_in
from oracle.query.checks import PointRow
from oracle.query.facility_sets import FacilitySet, set_of_point
from oracle.query.matrix import price
from oracle.query.matrix_ends import ends_of_points
from oracle.query.placing import Placed, points_of
from oracle.query.questions import Questions
from oracle.query.terms import NOTHING, Terms
from oracle.query.trips import Trip, draw, measure


def _first_node(questions: Questions) -> PointRow:
    """Return the first edge's tail. As a place on that edge, its trip to itself passes a vertex."""
    streets = questions.stored.network.streets
    node = streets.point_node[0]
    return 0, streets.lat_e7.item(node) / E7, streets.lon_e7.item(node) / E7


def _sets(questions: Questions) -> list[FacilitySet]:
    """Return that place as a set, and a label with and without its hours."""
    stored, labelled = questions.stored, questions.options.labelled
    labels = islice(stored.catalogue.label_sets, 1)
    point = set_of_point(stored, place_at(0, 0.0), 0)
    return [point, *(labelled(one, "to", at) for one in labels for at in (None, "now"))]


def _closing(questions: Questions) -> Terms:
    way = questions.stored.network.streets.way_id[0]
    return questions.options.terms(max_cost=0, avoid=f"way/{way}")


def _placed() -> Placed:
    return Placed(Located(place_at(0, 0.0), np.zeros((1, DOUBTFUL + 1))))


def warm_up_lookups(questions: Questions) -> None:
    stored, placer, row = questions.stored, questions.placer, _first_node(questions)
    network, nowhere = stored.network, Trip(NOTHING, 0.0, 0.0, False, False, 0)
    edges_in(network, (0, 0, 0, 0))
    measure(questions.engine.streets, nowhere, 0)
    draw(questions.engine.streets, nowhere)

    access, closed = first_access_legs(network, place_at(0, 0.0), True), _closing(questions).closure
    extended(network, access, np.zeros(len(access.leg), np.bool_), True, closed.legs)
    spread_keys(network.graphs[0], read_only(NOTHING), NOTHING, np.empty(0, np.int64))

    ends = ends_of_points(placer, points_of([row]), {}, True, 1.0)
    price(questions, ends, ends, Terms())
    placer.price_pair(Point(lat=row[1], lon=row[2]), Point(lat=row[1], lon=row[2]), 0, 1.0)
    stored.indexes[0].between(access.seeds, access.seeds)
    for wanted, terms in product(_sets(questions), (Terms(1), Terms(2))):
        placer.rank_one(row, wanted, terms)
        questions.find(points_of([row]), wanted, terms)


def warm_up_searches(questions: Questions) -> None:
    row, closing, sets = _first_node(questions), _closing(questions), _sets(questions)
    with suppress(NoRouteError):
        questions.route(_placed(), sets[0], Terms(searched=True))
    for wanted in sets:
        questions.find(points_of([row], [(0.0, 180.0)]), wanted, closing)
        for terms in (Terms(1, 0, searched=True), closing, Terms(1, details=True)):
            questions.find(points_of([row]), wanted, terms)
    with suppress(NoRouteError):
        questions.route(_placed(), sets[0], Terms())
