"""The map's rules that hold only at certain times, as data to be judged for a given moment.

Each table is read from top to bottom, passing over the rows whose condition does not hold. So of
the rows for one leg, or for one turn rule, the last that holds decides.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from oracle.kernels.arrays import I32, Bools, offsets

# The reasons under which a build counts these rules, since they apply only with a time.
TIMED_CLOSURES = "ways that are closed only at certain times"
TIMED_LIMITS = "ways with a speed limit for certain times"
TIMED_TURNS = "turn restrictions that hold only at certain times"
TIMED_REASONS = (TIMED_CLOSURES, TIMED_LIMITS, TIMED_TURNS)
UNJUDGED = "conditions that cannot be judged, such as wet"  # These never apply.


class TimedRules(NamedTuple):
    """A condition is an index into a list of opening-hours expressions, in the map's local time."""

    access_leg: I32  # per access row, a leg that is open in Streets
    access_condition: I32
    access_closes: Bools  # to through traffic; False is an exception to the rows above
    speed_leg: I32  # per speed row, a leg that is open in Streets
    speed_condition: I32
    speed_moving_ms: I32  # in place of the leg's own moving time; its delay stays
    turn_first_leg: I32  # turn row count + 1 offsets into turn_leg
    turn_leg: I32  # a chain of legs, as in a TurnRule
    turn_only: Bools  # per turn row, whether the chain is mandatory rather than forbidden
    turn_condition: I32
    turn_binds: Bools  # False lifts the rule, be it one of the map's standing ones or a row above


def pack_timed_rules(
    access: Sequence[tuple[int, int, int]] = (),
    speeds: Sequence[tuple[int, int, int]] = (),
    turns: Sequence[tuple[tuple[int, ...], bool, int, bool]] = (),
) -> TimedRules:
    """Take (leg, condition, closes), (leg, condition, ms) and (legs, only, condition, binds)."""
    access_leg, access_condition, closes = np.array(access, np.int32).reshape(-1, 3).T.copy()
    speed_leg, speed_condition, moving_ms = np.array(speeds, np.int32).reshape(-1, 3).T.copy()
    only, turn_condition, binds = (
        np.array([row[1:] for row in turns], np.int32).reshape(-1, 3).T.copy()
    )
    return TimedRules(
        access_leg=access_leg,
        access_condition=access_condition,
        access_closes=closes != 0,
        speed_leg=speed_leg,
        speed_condition=speed_condition,
        speed_moving_ms=moving_ms,
        turn_first_leg=offsets(np.array([len(row[0]) for row in turns], np.int64)),
        turn_leg=np.array([leg for row in turns for leg in row[0]], np.int32),
        turn_only=only != 0,
        turn_condition=turn_condition,
        turn_binds=binds != 0,
    )
