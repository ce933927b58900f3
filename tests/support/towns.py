"""One small town for tests of the service, with round numbers: each character is 100 m.

The hospital at `a` lies behind a one-way street, so it can send but not receive. From `b`, the
hospital at `d` is 400 m away, or 800 m by the lower road when `bc` is shut; the one at `e` is
600 m away. `x` and `y` are an island with nothing on it.
"""

DRAWING = """
    a>b-c-d-e
      |   |
      f---g


    x-y
"""
NODES = {
    "a": {"amenity": "hospital", "name": "West"},
    "d": {"amenity": "hospital", "name": "Middle"},
    "e": {"amenity": "hospital", "name": "East"},
    "f": {"amenity": "fuel", "name": "<b>[red]Pump\u009b"},
}
METRES_PER_CHAR = 100


def build_town(build_map, speed_kmh=36, **options):
    ways = {letters: {"maxspeed": str(speed_kmh)} for letters in ("ab", "bc", "cde", "bfgd", "xy")}
    ways["ab"]["oneway"] = "yes"
    return build_map(DRAWING, ways, NODES, metres_per_char=METRES_PER_CHAR, **options)
