"""Measures the geocoder on real maps and addresses, and prints the table of docs/addresses.md.

python -m scripts.measure_addresses DATA --work FOLDER [--misses] [--junctions N]

DATA has the extracts in maps/, and San Francisco's address points and calls in addresses/.
"""

import argparse
import csv
import math
import os
import random
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from statistics import median
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import osmium
import pandas

import oracle
from oracle import Oracle
from oracle._addresses import Address
from oracle.building import pipeline
from oracle.building.osm.sources import read
from oracle.graph.geo import E7, metres_between
from oracle.query.addresses import Geocoder

NUMBERED_MAPS = ("queens-village", "liechtenstein", "heidelberg", "malta")
SAMPLE = 1000
_SHORT = {
    "Street": "St", "Avenue": "Ave", "Road": "Rd", "Boulevard": "Blvd", "Place": "Pl",
    "Drive": "Dr", "Court": "Ct", "Lane": "Ln", "Parkway": "Pkwy", "Turnpike": "Tpke",
    "straße": "str.", "strasse": "str.", "Straße": "Str.", "Strasse": "Str.",
}  # fmt: skip


class Case(NamedTuple):
    text: str
    lat: float
    lon: float


class Outcome(NamedTuple):
    case: Case
    address: Address | None
    off_m: float  # Infinite if the address was refused.
    refusal: str = ""
    offered_m: float = math.inf  # How far off the best candidate is, if it was ambiguous.


def off_m(case: Case, found: Address) -> float:
    return float(metres_between(case.lat * E7, case.lon * E7, found.lat * E7, found.lon * E7))


def ask(geocoder: Geocoder, cases: Iterable[Case]) -> list[Outcome]:
    outcomes = []
    for case in cases:
        try:
            found = geocoder.resolve(case.text).address
        except oracle.QueryError as error:
            offers = (off_m(case, each) for each in getattr(error, "candidates", ()))
            outcomes.append(
                Outcome(case, None, math.inf, str(error), min(offers, default=math.inf))
            )
        else:
            outcomes.append(Outcome(case, found, off_m(case, found)))
    return outcomes


def geocoder_of(source: Path, output: Path, addresses: Iterable[Path] = ()) -> Geocoder:
    oracle.build(source, output, addresses=list(addresses))
    return Oracle.open(output)._engine.geocoder


def mapped_houses(source: Path) -> Iterator[tuple[str, str, str, float, float]]:
    """Yield number, street, town or postcode, lat and lon, without the geocoder's code."""
    numbered = osmium.filter.KeyFilter("addr:housenumber")
    for each in osmium.FileProcessor(source).with_locations().with_filter(numbered):
        nodes = [each] if isinstance(each, osmium.osm.Node) else getattr(each, "nodes", ())
        spots = [(node.lat, node.lon) for node in nodes if node.location.valid()]
        number, street = each.tags["addr:housenumber"], each.tags.get("addr:street")
        if spots and street and number[0].isdigit():
            lat, lon = np.mean(spots, axis=0).tolist()
            town = each.tags.get("addr:city") or each.tags.get("addr:postcode") or ""
            yield re.split("[;,]", number)[0], street, town, lat, lon


def with_slip(street: str, dice: random.Random) -> str:
    """Drop, double, change or swap a letter of the longest word, if that has four or more."""
    word = max(re.finditer(r"[^\W\d]+|$", street), key=lambda match: len(match[0]))
    if len(word[0]) < 4:
        return street
    at = dice.randrange(word.start(), word.end() - 1)
    one, two = street[at], street[at + 1]
    slip = dice.choice([two, one + one + two, dice.choice("aeinorst") + two, two + one])
    return street[:at] + slip + street[at + 2 :]


def retyped(source: Path, dice: random.Random) -> list[Case]:
    houses, cases = list(mapped_houses(source)), []
    for number, street, town, lat, lon in dice.sample(houses, min(SAMPLE, len(houses))):
        typed = with_slip(re.sub("|".join(_SHORT), lambda word: _SHORT[word[0]], street), dice)
        text = f"{number} {typed}" if dice.random() < 0.5 else f"{typed} {number}"
        cases.append(Case(f"{text}, {town}" if town else text, lat, lon))
    return cases


def withheld(source: Path, work: Path, dice: random.Random) -> list[Outcome]:
    """Build the map without a tenth of its addresses, and ask for those."""
    houses = list(mapped_houses(source))
    addresses = sorted({house[:2] for house in houses})
    hidden = set(dice.sample(addresses, len(addresses) // 10))
    thinned = work / "thinned.osm.pbf"
    with osmium.SimpleWriter(thinned, overwrite=True) as writer:
        for each in osmium.FileProcessor(source):
            number = re.split("[;,]", each.tags.get("addr:housenumber") or "")[0]
            is_hidden = number and (number, each.tags.get("addr:street")) in hidden
            writer.add(each.replace(tags={}) if is_hidden else each)  # type: ignore[union-attr]
    cases = [Case(f"{h[0]} {h[1]}, {h[2]}", *h[3:]) for h in houses if h[:2] in hidden]
    return ask(geocoder_of(thinned, work / "thinned.oracle"), cases)


def withheld_points(source: Path, points: Path, work: Path) -> list[Outcome]:
    table = pandas.read_parquet(points).drop_duplicates(["number", "street"])
    hidden = table.sample(frac=0.1, random_state=0)
    table.drop(hidden.index).to_parquet(work / "thinned.parquet", index=False)
    geocoder = geocoder_of(source, work / "thinned.oracle", [work / "thinned.parquet"])
    rows = hidden.head(3 * SAMPLE).itertuples()
    return ask(geocoder, (Case(f"{r.number} {r.street}", r.lat, r.lon) for r in rows))


def cpu_s(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def microseconds(geocoder: Geocoder, texts: list[str]) -> float:
    """Return the median CPU time of a look-up, in the best of three rounds."""

    def look_up(text: str) -> None:
        with suppress(oracle.QueryError):
            geocoder.resolve(text)

    return 1e6 * min(median(cpu_s(partial(look_up, text)) for text in texts) for _ in range(3))


def growth(source: Path, work: Path) -> list[float]:
    """Return the shares that the index adds to a file, to `nearest build` and to a warm build."""
    build = partial(oracle.build, source, work / "growth.oracle")
    sizes, seconds = [0, 0], [math.inf, math.inf]
    for _ in range(3):
        seconds[1] = min(seconds[1], cpu_s(build))
        sizes[1] = (work / "growth.oracle").stat().st_size
        with (
            patch.object(pipeline, "build_index"),
            patch.object(pipeline, "address_arrays", return_value={}),
            patch.multiple(read, _GEOCODED_KEYS=(), NUMBER_KEY="highway"),
        ):
            seconds[0] = min(seconds[0], cpu_s(build))
        sizes[0] = (work / "growth.oracle").stat().st_size
    before = os.times()
    command = [sys.executable, "-m", "app", "build", str(source), "-o", str(work / "growth.oracle")]
    subprocess.run(command, check=True, capture_output=True)
    command_s, added_s = sum(os.times()[2:4]) - sum(before[2:4]), seconds[1] - seconds[0]
    return [sizes[1] / sizes[0] - 1, added_s / (command_s - added_s), added_s / seconds[0]]


def grid_times(junctions: int, work: Path, dice: random.Random) -> list[float]:
    """Time houses, corners and slips on a grid whose streets are ten junctions long."""
    side, houses, corners = math.isqrt(junctions) // 10 * 10, [], []
    names: dict[tuple[bool, int, int], str] = {}
    source = work / "grid.osm.pbf"
    with osmium.SimpleWriter(source, overwrite=True) as writer:
        for node in range(side * side):
            row, column = divmod(node, side)
            for key in ((True, row, column // 10), (False, column, row // 10)):
                if key not in names:
                    syllables = (dice.choice("bdfgklmnprst") + dice.choice("aio") for _ in "1234")
                    names[key] = "".join(syllables).title() + (" Street" if key[0] else " Avenue")
            street, number = names[True, row, column // 10], str(column % 10 + 1)
            tags = {"addr:street": street, "addr:housenumber": number} if node % 3 == 0 else {}
            writer.add(
                osmium.osm.mutable.Node(id=node + 1, location=(column / 1e3, row / 1e3), tags=tags)
            )
            if tags:
                houses.append(f"{number} {street}")
                corners.append(f"{street} & {names[False, column, row // 10]}")
        for way, ((is_row, line, part), name) in enumerate(names.items(), 1):
            steps = range(10 * part, min(10 * part + 11, side))
            nodes = [1 + (line * side + step if is_row else step * side + line) for step in steps]
            tags = {"highway": "residential", "name": name}
            writer.add(osmium.osm.mutable.Way(id=way, nodes=nodes, tags=tags))
    geocoder = geocoder_of(source, work / "grid.oracle")
    houses, corners = dice.choices(houses, k=SAMPLE), dice.choices(corners, k=SAMPLE)
    slips = [with_slip(text, dice) for text in houses]
    return [microseconds(geocoder, texts) for texts in (houses, corners, slips)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path, help="The folder with maps/ and addresses/.")
    parser.add_argument("--work", type=Path, required=True, help="A folder for the built files.")
    parser.add_argument("--misses", action="store_true", help="Also print each miss.")
    parser.add_argument("--junctions", type=int, default=1_000_000, help="0 skips the grids.")
    given = parser.parse_args()
    maps, lists, work = given.shared / "maps", given.shared / "addresses", given.work
    work.mkdir(parents=True, exist_ok=True)
    accepted: list[Outcome] = []

    def report(title: str, outcomes: list[Outcome], is_hit: Callable[[Outcome], bool]) -> None:
        misses = [each for each in outcomes if not is_hit(each)]
        print(
            f"| {title} | {1 - len(misses) / len(outcomes):.1%} of {len(outcomes):,} |", flush=True
        )
        for case, address, metres, refusal, _ in misses if given.misses else ():
            print(f"    {refusal or f'{case.text!r} is {metres:.0f} m from {address}'}")

    def within(title: str, outcomes: list[Outcome], limit_m: float) -> None:
        accepted.extend(each for each in outcomes if each.address)
        report(f"{title}, within {limit_m} m", outcomes, lambda each: each.off_m <= limit_m)

    def beyond_radius_m(outcome: Outcome) -> float:
        return outcome.off_m - (outcome.address.radius_m if outcome.address else 0)

    city, points = maps / "san-francisco.osm.pbf", lists / "san-francisco-points.parquet"
    with (lists / "san-francisco-calls.csv").open(encoding="utf-8") as file:
        calls = [Case(r["address"], float(r["lat"]), float(r["lon"])) for r in csv.DictReader(file)]
    geocoder = geocoder_of(city, work / "city.oracle", [points])
    within(
        "San Francisco's corners",
        ask(geocoder, (c for c in calls if re.search(r"\D/", c.text))),
        60,
    )
    within("Its blocks", ask(geocoder, (c for c in calls if "Block of" in c.text)), 150)
    thinned = {"san-francisco": withheld_points(city, points, work)}
    for name in NUMBERED_MAPS:
        source = maps / f"{name}.osm.pbf"
        cases = retyped(source, random.Random(0))
        outcomes = ask(geocoder_of(source, work / f"{name}.oracle"), cases)
        within(f"Retyped in {name}", outcomes, 50)
        report("  or among the candidates", outcomes, lambda e: min(e.off_m, e.offered_m) <= 50)
        thinned[name] = withheld(source, work, random.Random(0))
    for name, outcomes in thinned.items():
        accepted += (answered := [each for each in outcomes if each.address])
        title = f"Withheld in {name}, within the radius ({len(outcomes) - len(answered)} refused)"
        report(title, answered, lambda each: beyond_radius_m(each) <= 0)
    report(
        "Accepted, and within 500 m of the radius", accepted, lambda e: beyond_radius_m(e) <= 500
    )

    shares = "; ".join(f"{each:.1%}" for each in growth(maps / "malta.osm.pbf", work))
    print(f"| Growth of Malta's file; of `nearest build`; of a warm build | {shares} |")
    for junctions in (10_000, given.junctions) if given.junctions else ():
        times = "; ".join(f"{each:.0f}" for each in grid_times(junctions, work, random.Random(0)))
        print(f"| A house; a corner; a slip, at {junctions:,} junctions | {times} µs |", flush=True)


if __name__ == "__main__":
    main()
