"""Run each query kernel once, on questions that any file can answer.

The two halves share few kernels, so two processes can compile one each.
"""

import math
from contextlib import suppress
from itertools import islice

import numpy as np

from oracle._errors import InvalidRequestError, NoRouteError
from oracle.graph.closures import spread_keys
from oracle.graph.locate import point_rows
from oracle.graph.model import Seeds
from oracle.graph.rank import settle_cells
from oracle.graph.ways_out import vertices_beside
from oracle.kernels.arrays import read_only
from oracle.query.along.answer import warm_up_along
from oracle.query.areas.viewport import edges_in
from oracle.query.engine import NOTHING, Engine
from oracle.query.matrix import price, side_of_points
from oracle.query.options import Options
from oracle.query.points import Points
from oracle.query.question import Questions
from oracle.query.results import rank
from oracle.query.routes import best_trip, price_pair
from oracle.query.trips import Trip, draw, measure


def _first_junction(engine: Engine, heading: float = math.nan) -> Points:
    """Return the tail of the first edge, twice. A trip from there to itself passes a vertex."""
    streets, nan = engine.network.streets, np.full(2, math.nan)
    node = streets.node_id[streets.point_node[0]]
    return Points(point_rows(node, nan, nan, np.full(2, heading)), {})


def warm_up_lookups(questions: Questions) -> None:
    question = questions.read(Options, {})
    engine, nowhere = question.engine, Trip(NOTHING, 0.0, 0.0, False, False, 0)
    points = _first_junction(engine)
    edges_in(engine.network, (0, 0, 0, 0))
    measure(engine.handle, nowhere, 0)
    draw(engine.handle, nowhere)
    side = side_of_points(question, points, True)
    priced = price(question, side, side)
    settle_cells(priced.own, side.where, side.where, priced.moved)
    targets = price_pair(question, points).results().targets
    rank(question, targets, points)
    warm_up_along(price_pair(question, points))
    # A kernel that comes out of the cache does not bring the ones that it calls, for other callers.
    vertices_beside(engine.handle, read_only(NOTHING))
    for k in (1, 2):
        targets.offered.index.rank(
            Seeds(np.zeros(1, np.int32), NOTHING, NOTHING), NOTHING, np.full((0, k), 0)
        )
    for label in islice(engine.stored.catalogue.label_sets, 1):
        questions.read(Options, {"open_at": "now"}).targets(label)  # It loads the time zones.
    with suppress(InvalidRequestError):  # An older file has no addresses.
        engine.geocoder.warm_up()


def warm_up_searches(questions: Questions) -> None:
    engine = questions.read(Options, {}).engine
    spread_keys(engine.network.graphs[0], read_only(NOTHING), np.empty(0, np.int64))
    questions.read(Options, {"avoid": "area/0,0,1"})
    closed = {"max_cost": 0, "avoid": f"way/{engine.network.streets.way_id[0]}"}
    for options, heading in ({}, math.nan), ({"exact": True}, math.nan), (closed, 0.0):
        with suppress(NoRouteError):
            points = _first_junction(engine, heading)
            best_trip(price_pair(questions.read(Options, options), points).results())
