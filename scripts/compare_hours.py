"""Compare our reading of every `opening_hours` string in some maps with opening_hours.js.

    npm install --prefix FOLDER opening_hours
    python scripts/compare_hours.py --npm-prefix FOLDER MAP...

Each distinct string is judged where it first occurs, twice an hour on some days of every season and
on each public holiday. It is a *contradiction* if one side ever says open and the other shut, and
*too sure* if we say either where the reference says unknown. Files of other formats are skipped.
The reference takes yesterday to be 24 hours ago, so it errs just after the day on which clocks go
forward. Those contradictions are counted too.
"""

import argparse
import json
import os
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

import osmium

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from oracle.store.hours_rules import DAY_MINUTES, OPEN, SHUT, UNKNOWN
from oracle.store.public_holidays import is_holiday, place_of
from oracle.store.schedules import Schedule, schedule_of

YEAR = 2027
MINUTES = range(10, DAY_MINUTES, 30)
Position = tuple[float, float]  # lat, lon

# Prints, for each string, null or one digit for each moment: 0 shut, 1 unknown and 2 open.
_REFERENCE = """
const OpeningHours = require("opening_hours");
const { country, days, minutes, strings } = JSON.parse(require("fs").readFileSync(0, "utf8"));
const moments = days.flatMap(([y, m, d]) => minutes.map(n => new Date(y, m - 1, d, 0, n)));
const states = strings.map(([text, [lat, lon]]) => {
  try {
    const place = { lat: `${lat}`, lon: `${lon}`, address: { country_code: country } };
    const hours = new OpeningHours(text, place);
    const digit = now => (now.getUnknown() ? 1 : now.getState() ? 2 : 0);
    return moments.map(moment => digit(hours.getIterator(moment))).join("");
  } catch {
    return null;
  }
});
console.log(JSON.stringify(states));
"""


def strings_of(path: Path) -> Iterator[tuple[str, Position]]:
    """Yield a map's strings. Those of ways and relations get the position of a node of the map."""
    if path.suffix == ".json":
        elements = json.loads(path.read_bytes())["elements"]
        anywhere = next(each for each in elements if "lat" in each)
        for each in elements:
            if text := each.get("tags", {}).get("opening_hours"):
                yield text, (each.get("lat", anywhere["lat"]), each.get("lon", anywhere["lon"]))
    elif ".osm" in path.suffixes:
        nodes = osmium.FileProcessor(path, osmium.osm.NODE)
        position = next((n.lat, n.lon) for n in nodes if isinstance(n, osmium.osm.Node))
        for each in osmium.FileProcessor(path).with_filter(
            osmium.filter.KeyFilter("opening_hours")
        ):
            if isinstance(each, osmium.osm.Node):
                position = each.lat, each.lon
            yield each.tags["opening_hours"], position


def days_of(zone: str) -> list[date]:
    """Return every 17th day, which meets each weekday, and the holidays with their next days."""
    year, place = [date(YEAR, 1, 1) + timedelta(days) for days in range(365)], place_of(zone)
    holidays = [day for day in year if is_holiday(place, day)]
    return sorted({*year[::17], *holidays, *(day + timedelta(1) for day in holidays)})


def reference(
    prefix: Path, zone: str, days: list[date], strings: list[tuple[str, Position]]
) -> list[str | None]:
    place = place_of(zone)
    question = {
        "country": place.country.lower() if place else "",
        "days": [(day.year, day.month, day.day) for day in days],
        "minutes": list(MINUTES),
        "strings": strings,
    }
    environment = os.environ | {"TZ": zone, "NODE_PATH": str(prefix.resolve() / "node_modules")}
    printed = subprocess.check_output(
        ["node", "-e", _REFERENCE], input=json.dumps(question), env=environment, text=True
    )
    states: list[str | None] = json.loads(printed.splitlines()[-1])
    return states


def verdicts(schedule: Schedule, days: list[date], theirs: str | None) -> dict[str, str]:
    """Return each way in which we differ from the reference, with the first moment of it."""
    if schedule.rules is None:
        return {"unreadable": "" if theirs else "(to the reference too)"}
    if theirs is None:
        return {"unreadable to the reference alone": ""}
    found: dict[str, str] = {}
    states = map(int, theirs)
    for day in days:
        changes = schedule.changes_on(day)
        for minute, their in zip(MINUTES, states, strict=False):
            our = next(state for start, state in reversed(changes) if start <= minute)
            if our != their:
                kind = "less sure" if our == UNKNOWN else "too sure"
                kind = "contradiction" if {our, their} == {OPEN, SHUT} else kind
                found.setdefault(kind, f"{day:%a %F} {minute // 60:02}:{minute % 60:02}")
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--npm-prefix", type=Path, required=True)
    parser.add_argument("maps", type=Path, nargs="+")
    arguments = parser.parse_args()
    positions: dict[str, Position] = {}
    for path in arguments.maps:
        for text, position in strings_of(path):
            positions.setdefault(text, position)
    by_zone: dict[str, dict[str, Schedule]] = defaultdict(dict)
    for text, (lat, lon) in positions.items():
        schedule = schedule_of(text, lat=lat, lon=lon)
        by_zone[str(schedule.zone)][text] = schedule
    lines: dict[str, list[str]] = {"contradiction": [], "too sure": [], "unreadable": []}
    for zone, schedules in by_zone.items():
        days, strings = days_of(zone), [(text, positions[text]) for text in schedules]
        answers = reference(arguments.npm_prefix, zone, days, strings)
        for (text, schedule), theirs in zip(schedules.items(), answers, strict=True):
            for kind, moment in verdicts(schedule, days, theirs).items():
                lines.setdefault(kind, []).append(f"  {text!r} {zone} {moment}")
    print(f"{len(positions)} strings")
    for kind, found in lines.items():
        print(f"{kind}: {len(found)}", *found, sep="\n")


if __name__ == "__main__":
    main()
