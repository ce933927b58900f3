"""What `app` may use of this package beyond its public names. No other program should."""

from oracle import _limits as limits
from oracle._values import (
    BoundingBox,
    Direction,
    MethodName,
    Metric,
    NotedAnswer,
    NotedDistance,
    ProfileName,
    RouteWithSteps,
    UnknownHours,
    UnreadCandidate,
)
from oracle.kernels.compiling import compilation_notice
from oracle.tables.batch import run_batch
from oracle.tables.output.writer import check_output
from oracle.tables.table import TableOptions

__all__ = [
    "BoundingBox",
    "Direction",
    "MethodName",
    "Metric",
    "NotedAnswer",
    "NotedDistance",
    "ProfileName",
    "RouteWithSteps",
    "TableOptions",
    "UnknownHours",
    "UnreadCandidate",
    "check_output",
    "compilation_notice",
    "limits",
    "run_batch",
]
