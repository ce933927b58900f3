"""Run each query kernel once, on questions that any file can answer.

The two halves share few kernels, so two processes can compile one each.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from oracle._errors import NoRouteError
from oracle.graph.closures import spread_keys
from oracle.graph.locate import point_rows
from oracle.graph.rank import settle_cells
from oracle.kernels.arrays import read_only
from oracle.query.areas.viewport import edges_in
from oracle.query.engine import NOTHING, Engine
from oracle.query.matrix import price, side_of_points
from oracle.query.options import Options
from oracle.query.points import Points
from oracle.query.question import Question, Questions
from oracle.query.results import rank
from oracle.query.routes import best_trip, price_pair
from oracle.query.targets.sets import Targets
from oracle.query.trips import Trip, draw, measure


def _first_junction(engine: Engine, heading: float = math.nan) -> Points:
    """Return the tail of the first edge, twice. A trip from there to itself passes a vertex."""
    streets, nan = engine.network.streets, np.full(2, math.nan)
    node = streets.node_id[streets.point_node[0]]
    return Points(point_rows(node, nan, nan, np.full(2, heading)), {})


def _asked(questions: Questions, **options: Any) -> Iterator[tuple[Question, Targets]]:
    """Yield the question with each kind of target: a point, a label, and a label at a time."""
    question = questions.read(Options, options)
    engine = question.engine
    yield question, price_pair(question, _first_junction(engine).rows).results().targets
    for label in islice(engine.stored.catalogue.label_sets, 1):
        yield question, question.targets(label)
        yield question, questions.read(Options, {"open_at": "now"}).targets(label)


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
    for question, targets in _asked(questions):
        rank(question, targets, points)


def warm_up_searches(questions: Questions) -> None:
    engine = questions.read(Options, {}).engine
    spread_keys(engine.network.graphs[0], read_only(NOTHING), NOTHING, np.empty(0, np.int64))
    for options in ({}, {"exact": True}):
        with suppress(NoRouteError):
            pair = price_pair(questions.read(Options, options), _first_junction(engine).rows)
            best_trip(pair.results())
    closed = f"way/{engine.network.streets.way_id[0]}"
    for question, targets in _asked(questions, max_cost=0, avoid=closed):
        rank(question, targets, _first_junction(engine, 0.0), finish=True)
