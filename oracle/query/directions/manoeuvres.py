"""From the junctions of a trip to the few manoeuvres that are worth a step.

Each junction is judged alone, a roundabout as a whole. There is no manoeuvre where nobody who
follows the road would take another arm. Then manoeuvres that a driver makes in one movement are
joined, and a long road gets a step where its name changes.
"""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from oracle._values import Modifier, StepType
from oracle.graph.streets import Sign
from oracle.query.directions.course import Arm, Crossing, is_named, is_same_road, turn_between

Call = tuple[StepType, Modifier]

# Turns, in degrees to either side.
_STRAIGHT = 20
_SLIGHT = 40
_SHARP = 120
_FORK = 60  # Two arms within this of straight ahead are a fork.
_BEND = 70  # Beyond this, a road that bends at a side street needs an instruction.
_STRAIGHTER = 5  # A slip road that is straighter by this much looks like the way on.
_CLEAR = 30  # Arms that differ by this much are not mistaken for each other.

_ONE_JUNCTION_CM = 1_200  # Turns as close as this are one movement.
_MEDIAN_CM = 3_500  # The widest gap that a U-turn between carriageways crosses.
_SLIP_CM = 10_000  # The longest slip road that only cuts a corner.
_NAME_CM = 10_000  # A name that lasts less is not worth a step.
_U_TURN = 150  # degrees
_PLAIN_TURNS = ("turn", "continue", "end of road", "fork")


def _modifier_of(turn: float) -> Modifier:
    if abs(turn) <= _STRAIGHT:
        return "straight"
    if abs(turn) <= _SLIGHT:
        return _slightly(turn > 0)
    if abs(turn) <= _SHARP:
        return "right" if turn > 0 else "left"
    return "sharp right" if turn > 0 else "sharp left"


def _slightly(to_right: bool) -> Modifier:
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
        if arm.sign.is_link and crossing.out.is_highway and its + _STRAIGHTER < own:
            return True
        if own > _BEND or (own > _SLIGHT and not keeps_name):
            return its < own + _CLEAR
        return own > (_SLIGHT if keeps_name else _STRAIGHT) and its < _STRAIGHT
    if keeps_name:
        return its < own + (_CLEAR if own > _SLIGHT else _STRAIGHT)
    return own > _BEND or its < own + _CLEAR or (own > _SLIGHT and its < _SHARP)


def _joins_from_side(crossing: Crossing) -> bool:
    """Tell whether the trip turns into a road that runs past, even if only one way is allowed."""
    out = crossing.out
    if abs(crossing.turn) <= _SLIGHT or is_same_road(crossing.back.sign, out.sign):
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
            return "merge", _slightly(side > 0)
    return None


def _is_even(arm: Arm, crossing: Crossing) -> bool:
    """Tell whether an arm and the one taken are equal branches, not a road and a side road."""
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
    return _slightly(turn > max(branches))


def _ends_at_t(crossing: Crossing) -> bool:
    others = [*crossing.choices, *crossing.barred]
    if len(others) != 1:
        return False
    turns = crossing.turn, crossing.turn_to(others[0])
    return turns[0] * turns[1] < 0 and all(_FORK < abs(turn) <= _SHARP for turn in turns)


def _call_at(crossing: Crossing) -> Call | None:
    back, out, turn = crossing.back, crossing.out, crossing.turn
    if out.leg == back.leg:
        return "continue", "uturn"
    if out.sign.is_ferry or back.sign.is_ferry:
        stays = out.sign.is_ferry == back.sign.is_ferry and out.sign.name == back.sign.name
        return None if stays else ("notification", _modifier_of(turn))
    if merge := _merge(crossing):
        return merge
    rivals = [arm for arm in crossing.choices if _is_rival(arm, crossing)]
    side = _fork(crossing, rivals)
    parts_in_ramps = side and all(arm.is_ramp for arm in rivals)
    if out.is_ramp and not back.is_ramp and crossing.choices and not parts_in_ramps:
        side = _fork(crossing, crossing.choices) if abs(turn) <= _SLIGHT else None
        return "off ramp" if back.is_highway else "on ramp", side or _modifier_of(turn)
    if not rivals and not _joins_from_side(crossing):
        return None
    if side and (abs(turn) <= _STRAIGHT or any(_is_even(arm, crossing) for arm in rivals)):
        return "fork", side
    if is_same_road(back.sign, out.sign):
        return "continue", _modifier_of(turn)
    return "end of road" if _ends_at_t(crossing) else "turn", _modifier_of(turn)


class Manoeuvre(NamedTuple):
    first: int  # The crossings at which it starts and ends.
    last: int
    type: StepType
    modifier: Modifier
    sign: Sign  # of the road that it leads onto
    exit: int | None = None


def _exits_passed(crossing: Crossing, counts_minor: bool) -> int:
    """Count the exits that the trip passes at one node of a roundabout."""
    exits = [arm for arm in crossing.choices if not arm.sign.is_roundabout]
    exits = [arm for arm in exits if counts_minor or not arm.is_minor]
    if crossing.out.sign.is_roundabout:
        return len(exits)
    # Of several exits at one node, the one that turns furthest from the ring comes first.
    ring = next((crossing.turn_to(arm) for arm in crossing.choices if arm.sign.is_roundabout), 0.0)
    return sum(abs(crossing.turn_to(arm) - ring) > abs(crossing.turn - ring) for arm in exits)


def _meets_ring(crossing: Crossing) -> bool:
    """Tell whether the trip enters a roundabout, if only to leave it at the same node."""
    out = crossing.out
    if out.sign.is_roundabout:
        return True
    is_beside = any(arm.sign.is_roundabout for arm in crossing.choices)
    return is_beside and out.leg != crossing.back.leg


def _roundabout(crossings: Sequence[Crossing], first: int) -> Manoeuvre:
    entry, modifier = crossings[first], _modifier_of(crossings[first].turn)
    for last in range(first, len(crossings)):
        if not (sign := crossings[last].out.sign).is_roundabout:
            passed = crossings[first : last + 1]
            # Drivers count no driveways, unless the ring or their own exit is as small a road.
            counts_minor = any(each.out.is_minor for each in passed)
            number = 1 + sum(_exits_passed(each, counts_minor) for each in passed)
            return Manoeuvre(first, last, "roundabout", modifier, sign, number)
    return Manoeuvre(first, len(crossings) - 1, "roundabout", modifier, entry.out.sign)


def _single(crossings: Sequence[Crossing], on_foot: bool) -> Iterator[Manoeuvre]:
    index = 0
    while index < len(crossings):
        crossing = crossings[index]
        sign = crossing.out.sign
        if on_foot or not (_meets_ring(crossing) or crossing.back.sign.is_roundabout):
            if call := _call_at(crossing):
                yield Manoeuvre(index, index, *call, sign)
        elif not crossing.back.sign.is_roundabout:
            yield (whole := _roundabout(crossings, index))
            index = whole.last
        elif not sign.is_roundabout:  # The trip started on it.
            yield Manoeuvre(index, index, "exit roundabout", _modifier_of(crossing.turn), sign)
        index += 1


def _as_one(crossings: Sequence[Crossing], one: Manoeuvre, other: Manoeuvre) -> Manoeuvre | None:
    """Return the manoeuvre that two in a row amount to, if they do."""
    if not all(each.type in _PLAIN_TURNS and each.modifier != "uturn" for each in (one, other)):
        return None
    start, end = crossings[one.first], crossings[other.last]
    gap_cm = end.mark.driven_cm - start.mark.driven_cm
    turn = turn_between(start.bearing_before, end.out.bearing)
    stays = is_same_road(start.back.sign, other.sign)
    is_divided = start.back.is_one_way and end.out.is_one_way
    both = one._replace(last=other.last, sign=other.sign)
    if abs(turn) >= _U_TURN:
        is_same = stays or not (is_named(start.back.sign) or is_named(other.sign))
        turns_back = is_divided and is_same and gap_cm <= _MEDIAN_CM
        return both._replace(type="continue", modifier="uturn") if turns_back else None
    between = crossings[one.first : other.last]
    is_slip = all(each.out.sign.is_link and not each.choices for each in between[1:])
    is_slip = is_slip and start.out.sign.is_link and not other.sign.is_link and not end.choices
    is_dogleg = abs(turn) <= _SLIGHT < min(abs(start.turn), abs(end.turn))
    if gap_cm <= (_SLIP_CM if is_slip and abs(turn) > _STRAIGHT else _ONE_JUNCTION_CM):
        if is_dogleg and gap_cm > _ONE_JUNCTION_CM / 2:
            return None
        return both._replace(type="continue" if stays else "turn", modifier=_modifier_of(turn))
    return None


def _joined(crossings: Sequence[Crossing], singles: Iterator[Manoeuvre]) -> list[Manoeuvre]:
    joined: list[Manoeuvre] = []
    for manoeuvre in singles:
        if joined and (both := _as_one(crossings, joined[-1], manoeuvre)):
            joined[-1] = both
        else:
            joined.append(manoeuvre)
    return [each for each in joined if (each.type, each.modifier) != ("continue", "straight")]


def _words(name: str) -> set[str]:
    letters = unicodedata.normalize("NFKD", name.casefold())
    return set(re.findall(r"\w+", re.sub("[\u0300-\u036f]", "", letters)))


def _is_alike(one: Sign, other: Sign) -> bool:
    """Match names loosely: parts of one road often differ in accents, or in a word like Street."""
    fewer, more = sorted((_words(one.name), _words(other.name)), key=len)
    return is_same_road(one, other) or (bool(fewer) and fewer <= more)


def _name_changes(
    crossings: Sequence[Crossing], between: range, sign: Sign, end_cm: int
) -> Iterator[Manoeuvre]:
    """Yield a "new name" for each change from `sign`, between two manoeuvres, that lasts."""
    changes, current = [], sign
    for index in between:
        if is_named(new := crossings[index].out.sign) and not _is_alike(current, new):
            changes.append(index)
            current = new
    marks_cm = [*(crossings[index].mark.driven_cm for index in changes), end_cm]
    for index, (start_cm, stop_cm) in zip(changes, pairwise(marks_cm), strict=True):
        new = crossings[index].out.sign
        if stop_cm - start_cm >= _NAME_CM and not _is_alike(sign, new):
            yield Manoeuvre(index, index, "new name", _modifier_of(crossings[index].turn), new)
            sign = new


def _leading_to(crossings: Sequence[Crossing], manoeuvre: Manoeuvre, stop: int) -> Manoeuvre:
    """Name a manoeuvre onto a nameless stub after the road that the stub leads to."""
    sign, start_cm = manoeuvre.sign, crossings[manoeuvre.last].mark.driven_cm
    if not (is_named(sign) or sign.destination or sign.is_ferry):
        for crossing in crossings[manoeuvre.last + 1 : stop]:
            if crossing.mark.driven_cm - start_cm > (_SLIP_CM if sign.is_link else _MEDIAN_CM):
                break
            if is_named(crossing.out.sign):
                return manoeuvre._replace(sign=crossing.out.sign)
    return manoeuvre


def manoeuvres_of(
    crossings: Sequence[Crossing], first_sign: Sign, length_cm: int, on_foot: bool
) -> Iterator[Manoeuvre]:
    """Yield the manoeuvres between departure and arrival. On foot, roundabouts are plain roads."""
    turns = _joined(crossings, _single(crossings, on_foot))
    stops = [*(turn.first for turn in turns), len(crossings)]
    sign, start = first_sign, 0
    for turn, stop in zip([None, *turns], stops, strict=True):
        if turn:
            named = _leading_to(crossings, turn, stop)
            passed = crossings[start : turn.first]
            # The end of the road is worth naming only where there are turnings to pass first.
            is_next = turn.type == "end of road" and not any(c.choices or c.barred for c in passed)
            yield named._replace(type="turn") if is_next else named
            sign, start = named.sign, turn.last + 1
        end_cm = crossings[stop].mark.driven_cm if stop < len(crossings) else length_cm
        yield from _name_changes(crossings, range(start, stop), sign, end_cm)
