"""A build's progress through its stages, and an early check that it has enough memory."""

from collections.abc import Callable
from enum import Enum

from oracle._machine import core_count, free_bytes, release_memory, require
from oracle._method import Report
from oracle._values import MethodName

Progress = Callable[[str, float], None]

# On top of the loaded map. It is the least that real maps need, so none that fits is refused.
_LEAST_BYTES_PER_EDGE = 350
_SCALED_WEIGHING = 100  # Weighing takes `scaled` this many times as long as `compact`.


class Stage(Enum):
    """A stage's name, then its serial and its parallel CPU-seconds for a million junctions."""

    READING = "Reading the map", 42, 0
    DRAWING = "Joining the roads", 10, 0
    CUTTING = "Cutting the roads into pieces", 0, 72
    PLACING = "Placing the facilities", 12, 0
    WEIGHING = "Building the oracle", 1, 16
    WRITING = "Writing the file", 2, 0


class Stages:
    """Turns the share done of one stage into the share of the whole build's time."""

    def __init__(self, progress: Progress, method: MethodName) -> None:
        self._progress, cores = progress, core_count()
        self._seconds = {stage: stage.value[1] + stage.value[2] / cores for stage in Stage}
        if method == "scaled":
            self._seconds[Stage.WEIGHING] *= _SCALED_WEIGHING

    def reporter(self, stage: Stage) -> Report:
        before_s = sum([*self._seconds.values()][: [*Stage].index(stage)])
        own_s, total_s = self._seconds[stage], sum(self._seconds.values())
        return lambda share: self._progress(stage.value[0], (before_s + share * own_s) / total_s)

    def start(self, stage: Stage) -> Report:
        """Announce a stage, and return its reporter."""
        report = self.reporter(stage)
        report(0.0)
        return report


def check_memory(edge_count: int) -> None:
    """Stop now a build that would run out of memory near its end."""
    release_memory()
    needed_bytes = _LEAST_BYTES_PER_EDGE * edge_count
    advice = (
        f": at least {needed_bytes / 1e6:,.0f} MB for its {edge_count:,} stretches of road; "
        "cut out a smaller area, as with `osmium extract`, or use a larger machine"
    )
    require(needed_bytes, free_bytes(), advice)
