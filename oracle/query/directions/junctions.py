"""What to say at one junction, if anything.

Nothing is said where the way on is *obvious*: nobody who follows the road would take another arm.
"""

from oracle._values import Modifier, StepType
from oracle.query.directions.course import Crossing
from oracle.query.directions.roads import Arm, is_same_road

Call = tuple[StepType, Modifier]

# Turns, in degrees to either side.
STRAIGHT = 20
SLIGHT = 40
SHARP = 120
_FORK = 60  # Two arms within this of straight ahead are a fork.
_BEND = 70  # Beyond this, a road that bends at a side street needs a word.
_CLEAR = 30  # Arms that differ by this much are not mistaken for each other.


def modifier_of(turn: float) -> Modifier:
    if abs(turn) <= STRAIGHT:
        return "straight"
    if abs(turn) <= SLIGHT:
        return slightly(turn > 0)
    if abs(turn) <= SHARP:
        return "right" if turn > 0 else "left"
    return "sharp right" if turn > 0 else "sharp left"


def slightly(to_right: bool) -> Modifier:
    return "slight right" if to_right else "slight left"


def _is_lesser(arm: Arm, crossing: Crossing) -> bool:
    """Tell whether an arm is plainly a smaller road than those that the trip is on."""
    back, out = crossing.back, crossing.out
    if arm.sign.is_link and not (out.sign.is_link or back.sign.is_link):
        return True
    return arm.road_class > max(out.road_class, back.road_class)


def _keeps_name(crossing: Crossing, arm: Arm, other: Arm) -> bool:
    sign = crossing.back.sign
    return is_same_road(sign, arm.sign) and not is_same_road(sign, other.sign)


def _is_rival(arm: Arm, crossing: Crossing) -> bool:
    """Tell whether someone who was told nothing might take this arm."""
    own, its = abs(crossing.turn), abs(crossing.turn_to(arm))
    keeps_name = _keeps_name(crossing, crossing.out, arm)
    if arm.is_minor and not crossing.out.is_minor:
        return not keeps_name and own > _BEND and its < own + _CLEAR
    if _is_lesser(arm, crossing):
        if own > _BEND or (own > SLIGHT and not keeps_name):
            return its < own + _CLEAR
        return own > (SLIGHT if keeps_name else STRAIGHT) and its < STRAIGHT
    if keeps_name:
        return its < own + (_CLEAR if own > SLIGHT else STRAIGHT)
    return own > _BEND or its < own + _CLEAR or (own > SLIGHT and its < SHARP)


def _joins_from_side(crossing: Crossing) -> bool:
    """Tell whether the trip turns into a road that runs past, even if only one way is allowed."""
    out = crossing.out
    if abs(crossing.turn) <= SLIGHT or is_same_road(crossing.back.sign, out.sign):
        return False
    return any(
        not arm.is_minor or out.is_minor
        for arm in (*crossing.choices, *crossing.barred)
        if is_same_road(arm.sign, out.sign) or abs(crossing.turn) > _BEND
    )


def _merge(crossing: Crossing) -> Call | None:
    back, out = crossing.back, crossing.out
    if not out.is_highway or abs(crossing.turn) > _FORK:
        return None
    for arm in crossing.barred:
        joins = back.sign.is_link or (
            is_same_road(arm.sign, out.sign) and not is_same_road(back.sign, out.sign)
        )
        if joins and arm.leads_in and arm.is_highway and abs(side := crossing.turn_to(arm)) > 90:
            return "merge", slightly(side > 0)
    return None


def _is_even(arm: Arm, crossing: Crossing) -> bool:
    """Tell whether an arm and the one taken are branches alike, and not a road and its turning."""
    out = crossing.out
    if _keeps_name(crossing, arm, out) or arm.is_minor != out.is_minor:
        return False
    return abs(arm.road_class - out.road_class) <= 1 and abs(crossing.turn_to(arm)) <= _FORK


def _fork(crossing: Crossing, rivals: list[Arm]) -> Modifier | None:
    """Return the branch to keep to, where the road parts."""
    turn = crossing.turn
    branches = [each for each in map(crossing.turn_to, rivals) if abs(each) <= _FORK]
    if abs(turn) > _FORK or not branches:
        return None
    if min(branches) < turn < max(branches):
        return "straight"
    return slightly(turn > max(branches))


def _ends_at_t(crossing: Crossing) -> bool:
    others = [*crossing.choices, *crossing.barred]
    if len(others) != 1:
        return False
    turns = crossing.turn, crossing.turn_to(others[0])
    return turns[0] * turns[1] < 0 and all(_FORK < abs(turn) <= SHARP for turn in turns)


def call_at(crossing: Crossing) -> Call | None:
    back, out, turn = crossing.back, crossing.out, crossing.turn
    if out.leg == back.leg:
        return "continue", "uturn"
    if out.sign.is_ferry or back.sign.is_ferry:
        stays = out.sign.is_ferry == back.sign.is_ferry and out.sign.name == back.sign.name
        return None if stays else ("notification", modifier_of(turn))
    if merge := _merge(crossing):
        return merge
    rivals = [arm for arm in crossing.choices if _is_rival(arm, crossing)]
    side = _fork(crossing, rivals)
    parts_in_ramps = side and all(arm.is_ramp for arm in rivals)
    if out.is_ramp and not back.is_ramp and crossing.choices and not parts_in_ramps:
        side = _fork(crossing, crossing.choices) if abs(turn) <= SLIGHT else None
        return "off ramp" if back.is_highway else "on ramp", side or modifier_of(turn)
    if not rivals and not _joins_from_side(crossing):
        return None
    if side and (abs(turn) <= STRAIGHT or any(_is_even(arm, crossing) for arm in rivals)):
        return "fork", side
    if is_same_road(back.sign, out.sign):
        return "continue", modifier_of(turn)
    return "end of road" if _ends_at_t(crossing) else "turn", modifier_of(turn)
