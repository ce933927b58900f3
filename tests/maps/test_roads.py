"""Who may use a road, in which direction and how fast."""

import pytest

from tests.maps.asking import HOSPITAL, ONE_WAY, about, costs, node, path, seconds, tags

PROFILES = ("car", "emergency", "bike", "foot")
# The way under test is the chord from b to c. The way round is public.
CHORD = """
    a---b--m--c---d
        |     |
        |     |
        e-----f
"""


def chord_town(build, chord, **options):
    return build(CHORD, {"ab": {}, "bmc": chord, "cd": {}, "befc": {}}, **options)


def open_directions(town):
    return (">" if "m" in path(town, "a", "d") else "") + (
        "<" if "m" in path(town, "d", "a") else ""
    )


@pytest.mark.parametrize(
    ("profile", "given", "expected"),
    [
        ("car", "oneway=-1", "<"),
        ("car", "oneway=yes", ">"),
        ("car", "oneway=true", ">"),
        ("car", "oneway=1", ">"),
        ("car", "oneway=reversible", ""),
        ("car", "junction=roundabout", ">"),
        ("car", "junction=roundabout oneway=no", "><"),
        ("car", "highway=motorway", ">"),
        ("car", "highway=motorway oneway=no", "><"),
        ("car", "highway=motorway oneway=-1", "<"),
        ("car", "motor_vehicle:backward=no", ">"),
        ("car", "oneway=yes oneway:bicycle=no", ">"),
        ("emergency", "oneway=yes", ">"),
        ("emergency", "oneway=yes oneway:emergency=no", "><"),
        ("bike", "oneway=yes", ">"),
        ("bike", "oneway=yes oneway:bicycle=no", "><"),
        ("bike", "oneway=yes cycleway=opposite", "><"),
        ("bike", "oneway=yes cycleway:left=opposite_lane", "><"),
        ("bike", "oneway=yes cycleway:left=lane cycleway:left:oneway=-1", "><"),
        ("bike", "oneway=yes cycleway:left=no cycleway:left:oneway=no", ">"),
        ("bike", "oneway=yes cycleway:right=separate cycleway:right:oneway=no", ">"),
        ("bike", "oneway=yes cycleway:right=lane", ">"),
        ("foot", "oneway=yes", "><"),
        ("foot", "oneway:foot=yes", ">"),
    ],
)
def test_directions(by_distance, profile, given, expected):
    assert open_directions(chord_town(by_distance, tags(given), profile=profile)) == expected


@pytest.mark.parametrize(
    ("given", "users"),
    [
        ("access=no", ""),
        ("access=no motorcar=yes", "car emergency"),
        ("access=yes motorcar=no", "bike foot"),
        ("vehicle=no motor_vehicle=yes", "car emergency foot"),
        ("access=no foot=yes", "foot"),
        ("access=emergency", "emergency"),
        ("highway=service service=emergency_access", "emergency bike foot"),
        ("highway=service service=emergency_access motorcar=yes", "car emergency bike foot"),
        ("access=no emergency=yes", "emergency"),
        ("emergency=yes", "car emergency bike foot"),
        ("highway=footway emergency=yes", "emergency foot"),
        ("access=no bus=yes", "emergency"),
        ("access=psv", "emergency"),
        ("motor_vehicle=no psv=designated", "emergency bike foot"),
        ("highway=busway", "emergency"),
        ("access=private", "emergency"),
        ("motor_vehicle=destination", "emergency bike foot"),
        ("highway=motorway", "car emergency"),
        ("highway=trunk motorroad=yes", "car emergency"),
        ("highway=cycleway", "bike foot"),
        ("highway=footway", "foot"),
        ("highway=footway bicycle=yes", "bike foot"),
        ("highway=steps", "foot"),
        ("highway=construction", ""),
        ("highway=proposed", ""),
        ("area=yes", "bike foot"),
    ],
)
def test_who_may_pass_through(by_distance, given, users):
    towns = {name: chord_town(by_distance, tags(given), profile=name) for name in PROFILES}
    assert [name for name, town in towns.items() if "m" in path(town, "a", "d")] == users.split()


@pytest.mark.parametrize("given", ["access=private", "access=destination", "vehicle=delivery"])
def test_private_chord_only_starts_or_ends_a_trip(by_distance, given):
    town = chord_town(by_distance, tags(given))
    assert path(town, "a", "d") == "abefcd"
    assert path(town, "b", "c") == "befc"
    assert (path(town, "a", "m"), path(town, "m", "d")) == ("abm", "mcd")


@pytest.mark.parametrize("given", ["highway=service", "highway=service access=private"])
@pytest.mark.parametrize("direction", ["to", "from"])
def test_hospital_at_the_end_of_a_driveway(by_distance, given, direction):
    town = by_distance(
        "a---b---c-h", {"ab": {}, "bc": tags(given), "ch": tags(given)}, {"h": HOSPITAL}
    )
    assert costs(town, town.node("a"), direction=direction) == {node("h"): about(250)}


@pytest.mark.parametrize("level", ["bridge", "tunnel"])
def test_no_turn_between_roads_that_only_cross(by_distance, level):
    drawing = """
          c---e
        a-|-b-f
          d
    """
    town = by_distance(drawing, {"abfec": {}, "cd": {level: "yes"}})
    assert path(town, "a", "d") == "abfecd"


@pytest.mark.parametrize(
    ("given", "users"),
    [
        ("barrier=bollard", "bike foot"),
        ("barrier=bollard emergency=yes", "emergency bike foot"),
        ("barrier=bollard motorcar=yes", "car emergency bike foot"),
        ("barrier=lift_gate", "car emergency bike foot"),
        ("barrier=gate access=private", "emergency"),
        ("barrier=gate access=no foot=yes", "foot"),
        ("barrier=stile", "foot"),
        ("barrier=wall", ""),
    ],
)
def test_who_may_pass_a_barrier(by_distance, given, users):
    nodes = {"m": tags(given)}
    towns = {name: chord_town(by_distance, {}, nodes=nodes, profile=name) for name in PROFILES}
    assert [name for name, town in towns.items() if "m" in path(town, "a", "d")] == users.split()


def test_both_sides_of_a_bollard_stay_reachable(by_distance):
    town = by_distance("a-b-m-c-d", {"abmcd": {}}, {"m": {"barrier": "bollard"}})
    assert (path(town, "a", "m"), path(town, "d", "m")) == ("abm", "dcm")
    assert path(town, "b", "c") is None


@pytest.mark.parametrize(
    ("maxspeed", "kmh"),
    [
        ("36", 36),
        ("30 mph", 48.28),
        ("RU:urban", 60),
        ("DE:zone:30", 30),
        ("50;30", 30),
        ("70|100", 70),
        ("none", 130),
        ("999", 140),
        ("walk", 5),
        ("signals", 65),
        ("0", 65),
        ("-20", 65),
        ("nan", 65),
    ],
)
def test_speed_limits(by_time, maxspeed, kmh):
    road = {"highway": "primary", "maxspeed": maxspeed}
    town = by_time("a---b", {"ab": road}, metres_per_char=250)
    assert seconds(town, "a", "b") == about(3600 / kmh)


def test_each_direction_has_its_own_limit(by_time):
    town = by_time("a---b", {"ab": tags("maxspeed:forward=36 maxspeed:backward=18")})
    assert (seconds(town, "a", "b"), seconds(town, "b", "a")) == (about(10), about(20))


@pytest.mark.parametrize(("profile", "expected"), [("foot", 72), ("bike", 22.5)])
def test_walkers_and_cyclists_keep_their_own_pace(by_time, profile, expected):
    town = by_time("a---b", {"ab": {"maxspeed": "100"}}, profile=profile)
    assert seconds(town, "a", "b") == about(expected)


def test_signals_and_junctions_take_time(by_time):
    drawing = """
        a---s---b---c
                |
                d
    """
    main = tags("highway=primary maxspeed=36")
    ways = {"asbc": main, "db": {"maxspeed": "36"}}
    town = by_time(drawing, ways, {"s": {"highway": "traffic_signals"}})
    assert seconds(town, "a", "c") == about(30 + 6 + 1)
    assert seconds(town, "d", "c") == about(15 + 3)


def ferry_town(build, given, **options):
    ferry = {"highway": None, "route": "ferry"} | tags(given)
    return build("a-b~~m~~~~c-d", {"ab": {}, "bmc": ferry, "cd": {}}, **options)


@pytest.mark.parametrize("duration", ["00:25", "0:25:00", "25", "PT25M"])
def test_ferry_takes_its_duration(by_time, duration):
    town = ferry_town(by_time, f"duration={duration} motorcar=yes")
    assert seconds(town, "b", "c") == seconds(town, "c", "b") == about(1500)


@pytest.mark.parametrize(
    ("given", "users"),
    [
        ("", "car emergency bike foot"),
        ("motor_vehicle=no", "bike foot"),
        ("foot=yes bicycle=no", "foot"),
        ("motorcar=yes foot=no bicycle=no", "car emergency"),
    ],
)
def test_ferry_carries_its_own_modes(by_time, given, users):
    towns = {name: ferry_town(by_time, given, profile=name) for name in PROFILES}
    assert [name for name, town in towns.items() if path(town, "a", "d")] == users.split()


def test_clipped_way_keeps_its_pieces_apart(by_distance):
    town = by_distance("1-2   4-5", {"12345": {}})
    assert [path(town, *ends) for ends in ("12", "45", "24")] == ["12", "45", None]
    assert town.oracle.info.left_out == {"ways cut short where the map lacks their nodes": 1}


def test_repeated_nodes_loops_and_parallel_roads(by_distance):
    drawing = """
        a---b---c---d
            e---f g-h
    """
    ways = {"aabb": {}, "bc": {}, "cb": ONE_WAY, "befc": {}, "cd": {}, "dhgd": {}, "dd": {}}
    town = by_distance(drawing, ways, {"h": HOSPITAL})
    assert path(town, "a", "h") == "abcdh"
    assert costs(town, town.node("a")) == {node("h"): about(325)}


def test_two_nodes_at_one_spot_stay_connected(by_time):
    # So small a scale puts every node at the same stored position.
    town = by_time("abcd", {"ab": {}, "bc": {}, "cd": {}}, {"d": HOSPITAL}, metres_per_char=1e-5)
    assert path(town, "a", "d") == "abcd"
    assert costs(town, town.at("b")) == {node("d"): 0}
