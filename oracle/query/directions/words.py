"""A step as an English sentence. Names are the map's own text, and are not escaped."""

from oracle._values import Modifier
from oracle.graph.names import Sign
from oracle.query.directions.manoeuvres import Manoeuvre

_COMPASS = ("north", "northeast", "east", "southeast", "south", "southwest", "west", "northwest")


def _road(word: str, sign: Sign) -> str:
    both = sign.name and sign.ref and sign.ref not in sign.name
    road = f"{sign.name} ({sign.ref})" if both else sign.name or sign.ref
    if not sign.name and road[:1].isdigit():
        road = f"route {road}"
    return f" {word} {road}" if road else ""


def _onto(sign: Sign) -> str:
    return _road("onto", sign) + (f" towards {sign.destination}" if sign.destination else "")


def _ordinal(number: int) -> str:
    ending = {1: "st", 2: "nd", 3: "rd"}.get(number % 10, "th")
    return f"{number}{'th' if 10 < number % 100 < 14 else ending}"


def _turn(modifier: Modifier) -> str:
    if modifier == "straight":
        return "Go straight"
    return modifier.replace("slight", "Bear") if "slight" in modifier else f"Turn {modifier}"


def departure(bearing: float, sign: Sign) -> str:
    if sign.is_ferry:
        return _boarding(sign)
    return f"Head {_COMPASS[round(bearing / 45) % 8]}{_road('on', sign)}"


def arrival(name: str | None, side: Modifier | None) -> str:
    return f"Arrive at {name or 'your destination'}" + (f", on the {side}" if side else "")


def _boarding(sign: Sign) -> str:
    return f"Take the ferry {sign.name}".rstrip()


def instruction(manoeuvre: Manoeuvre) -> str:
    sign, modifier, number = manoeuvre.sign, manoeuvre.modifier, manoeuvre.exit
    side = modifier.rpartition(" ")[2]
    on_side = "" if side == "straight" else f" on the {side}"
    if modifier == "uturn":
        return f"Make a U-turn{_road('on', sign)}"
    if sign.is_ferry:
        return _boarding(sign)
    if manoeuvre.type == "continue":
        return _turn(modifier) + _road("to stay on", sign)
    if manoeuvre.type == "roundabout" and number is None:
        return "Enter the roundabout"
    openings = {
        "turn": _turn(modifier),
        "new name": "Continue",
        "end of road": f"At the end of the road, turn {side}",
        "fork": f"Keep {side} at the fork",
        "merge": f"Merge {side}",
        "on ramp": f"Take the ramp{on_side}",
        "off ramp": f"Take the exit{on_side}",
        "roundabout": f"At the roundabout, take the {_ordinal(number or 0)} exit",
        "exit roundabout": "Leave the roundabout",
        "notification": "Leave the ferry" + (" and continue" if _onto(sign) else ""),
    }
    return openings[manoeuvre.type] + _onto(sign)
