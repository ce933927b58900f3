"""What `app` may use of this package beyond its public names. No other program should."""

from oracle import _limits as limits
from oracle._facade import Oracle
from oracle._machine import core_count
from oracle._stopping import StoppedError, Stopper
from oracle._stopping import check as check_stop
from oracle._values import (
    AddressedPoint,
    BoundingBox,
    Goal,
    MethodName,
    Metric,
    NamedPoint,
    NotedAnswer,
    NotedDistance,
    PointWithSpread,
    ProfileName,
    RouteWithSteps,
)
from oracle.graph.geo import E7, metres_between
from oracle.kernels.jit import compilation_notice, is_compiled_code_kept
from oracle.query import options
from oracle.query.directions.course import Crossing
from oracle.query.directions.narrator import Passage
from oracle.query.directions.navigator import Drive, Navigator
from oracle.query.targets.fleet import VehicleRecords
from oracle.query.warm_up import warm_up_lookups, warm_up_searches


def navigator_of(oracle: Oracle) -> Navigator:
    return Navigator(oracle._engine, oracle._questions, oracle._narrator)


def warm_up_half(oracle: Oracle, *, searches: bool) -> None:
    (warm_up_searches if searches else warm_up_lookups)(oracle._questions)
