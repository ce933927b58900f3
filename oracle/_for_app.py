"""What `app` may use of this package beyond its public names. No other program should."""

from oracle import _limits as limits
from oracle._facade import Oracle
from oracle._machine import core_count
from oracle._values import (
    BoundingBox,
    Direction,
    MethodName,
    Metric,
    NotedAnswer,
    NotedDistance,
    PointWithSpread,
    ProfileName,
    RouteWithSteps,
    UnknownHours,
    UnreadCandidate,
)
from oracle.graph.geo import E7, metres_between
from oracle.kernels.compiling import compilation_notice, is_compiled_code_kept
from oracle.query.directions.course import Crossing
from oracle.query.directions.narrator import Passage
from oracle.query.directions.navigator import Drive, Navigator
from oracle.query.warm_up import warm_up_lookups, warm_up_searches
from oracle.tools.batch.matrix import run_matrix
from oracle.tools.batch.nearest import run_batch
from oracle.tools.planning.plan import run_plan
from oracle.tools.planning.request import Goal, PlanRequest
from oracle.tools.tables.output.writer import check_output
from oracle.tools.tables.table import TableOptions

__all__ = [
    "E7",
    "BoundingBox",
    "Crossing",
    "Direction",
    "Drive",
    "Goal",
    "MethodName",
    "Metric",
    "Navigator",
    "NotedAnswer",
    "NotedDistance",
    "Passage",
    "PlanRequest",
    "PointWithSpread",
    "ProfileName",
    "RouteWithSteps",
    "TableOptions",
    "UnknownHours",
    "UnreadCandidate",
    "check_output",
    "compilation_notice",
    "core_count",
    "is_compiled_code_kept",
    "limits",
    "metres_between",
    "navigator_of",
    "run_batch",
    "run_matrix",
    "run_plan",
    "warm_up_half",
]


def navigator_of(oracle: Oracle) -> Navigator:
    return Navigator(oracle._questions)


def warm_up_half(oracle: Oracle, *, searches: bool) -> None:
    (warm_up_searches if searches else warm_up_lookups)(oracle._questions)
