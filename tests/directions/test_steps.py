"""What a driver is told, on drawn maps. North is up."""

import pytest

from oracle import Point

ONE_WAY = {"oneway": "yes"}
MOTORWAY = {"highway": "motorway", "ref": "M 1"}
RAMP = {"highway": "motorway_link", **ONE_WAY}


def named(name, **tags):
    return {"name": name, **tags}


def steps(town, start, end, **options):
    return town.oracle.route(town.node(start), to=town.node(end), steps=True, **options).steps


def calls(town, start, end):
    """Return what is said between departure and arrival."""
    return [(step.type, step.modifier, step.instruction) for step in steps(town, start, end)[1:-1]]


@pytest.fixture(scope="module")
def streets(build_map):
    return build_map(
        """
            e       h
            |       |
        a---b---c---d
            |       |
            f       i
        """,
        {
            "abc": named("High Street"),
            "cd": named("High Street", maxspeed="20"),
            "ebf": named("Mill Lane"),
            "hdi": named("Shore Road", ref="B 7"),
        },
        metres_per_char=50,
    )


def test_a_turn_is_told_where_it_is_made(streets):
    depart, turn, arrive = steps(streets, "a", "e")

    assert (depart.type, depart.instruction) == ("depart", "Head east on High Street")
    assert (turn.type, turn.modifier, turn.name) == ("turn", "left", "Mill Lane")
    assert turn.instruction == "Turn left onto Mill Lane"
    assert (turn.lat, turn.lon) == pytest.approx(streets.positions["b"], abs=1e-7)
    assert (arrive.type, arrive.instruction) == ("arrive", "Arrive at your destination")
    assert [depart.distance_m, turn.distance_m, arrive.distance_m] == pytest.approx(
        [200, 100, 0], abs=0.05
    )


def test_nothing_is_said_where_the_road_goes_on(streets):
    assert calls(streets, "a", "d") == calls(streets, "e", "f") == []


def test_a_road_that_ends_at_another_says_so(streets):
    assert calls(streets, "a", "i") == [
        ("end of road", "right", "At the end of the road, turn right onto Shore Road (B 7)")
    ]
    assert calls(streets, "c", "i") == [("turn", "right", "Turn right onto Shore Road (B 7)")]


def test_a_trip_that_goes_nowhere_departs_and_arrives(streets):
    assert [(step.type, step.distance_m) for step in steps(streets, "b", "b")] == [
        ("depart", 0),
        ("arrive", 0),
    ]


BEND = """
    a---b---c
        |
        d
    """


@pytest.mark.parametrize(
    ("side_road", "expected"),
    [
        ({"highway": None}, []),
        ({"highway": "service"}, []),
        (named("Other"), [("continue", "right", "Turn right to stay on Bent")]),
    ],
)
def test_a_bend_needs_a_word_only_if_a_street_goes_straight_on(build_map, side_road, expected):
    town = build_map(BEND, {"ab": named("Bent"), "bd": named("Bent"), "bc": side_road})
    assert calls(town, "a", "d") == expected


def test_only_a_name_that_lasts_is_told(build_map):
    ways = {"ab": named("Old"), "bc": named("Bridge"), "cd": named("Öld Street"), "de": {}}
    town = build_map(
        "a-----bc-----d-----e-----f-----g", ways | {"ef": named("Old"), "fg": named("New")}
    )
    assert calls(town, "a", "g") == [("new name", "straight", "Continue onto New")]


def test_a_fork_names_its_branch(build_map):
    town = build_map(
        """
                  c
        a---b

                  d
        """,
        {"ab": named("Stem"), "bc": named("Upper"), "bd": named("Lower")},
    )
    assert calls(town, "a", "c") == [("fork", "slight left", "Keep left at the fork onto Upper")]
    assert calls(town, "a", "d") == [("fork", "slight right", "Keep right at the fork onto Lower")]


@pytest.mark.parametrize(("flip", "near", "far"), [(1, "right", "left"), (-1, "left", "right")])
def test_a_motorway_is_joined_and_left_on_either_side(build_map, flip, near, far):
    rows = [
        "a-------b-------c-------d-------e",
        "    f               g",
        "",
        "h---i---j       k---l---m",
    ]
    town = build_map(
        "\n".join(rows[::flip]),
        {
            "abcde": MOTORWAY,
            "ifb": RAMP,
            "cgl": RAMP | {"destination": "Port;Airport"},
            "hij": named("West Road"),
            "klm": named("East Road"),
        },
    )
    assert calls(town, "a", "e") == []
    assert calls(town, "h", "m") == [
        ("on ramp", far, f"Take the ramp on the {far}"),
        ("merge", f"slight {far}", f"Merge {far} onto M 1"),
        ("off ramp", f"slight {near}", f"Take the exit on the {near} towards Port, Airport"),
        ("turn", far, f"Turn {far} onto East Road"),
    ]


@pytest.mark.parametrize(("flip", "side"), [(1, "right"), (-1, "left")])
def test_a_motorway_that_bends_away_from_its_slip_road_is_a_fork(build_map, flip, side):
    rows = ["a-------b-------c", "", "                d"]
    town = build_map("\n".join(rows[::flip]), {"abd": MOTORWAY, "bc": RAMP})
    assert calls(town, "a", "d") == [
        ("fork", f"slight {side}", f"Keep {side} at the fork onto M 1")
    ]


def test_a_steep_ramp_merges_too(build_map):
    town = build_map("a-----b-----c\n\n\n   d", {"abc": MOTORWAY, "db": RAMP})
    assert calls(town, "d", "c") == [("merge", "slight left", "Merge left onto M 1")]


RING = """
        n
        |
        b
    w--a c--e
        d
        |
        s
    """
SPOKES = {"wa": named("West"), "bn": named("North"), "ce": named("East"), "ds": named("South")}


@pytest.mark.parametrize(("ring", "order"), [("adcba", "sen"), ("abcda", "nes")])
def test_exits_are_counted_the_way_that_traffic_goes_round(build_map, ring, order):
    town = build_map(RING, SPOKES | {ring: {"junction": "roundabout"}})
    for number, (end, word) in enumerate(zip(order, ("1st", "2nd", "3rd"), strict=True), 1):
        _, step, arrive = steps(town, "w", end)
        assert (step.type, step.exit) == ("roundabout", number)
        assert step.instruction == f"At the roundabout, take the {word} exit onto {arrive.name}"


@pytest.mark.parametrize("no_exit", [{"oneway": "-1"}, {"highway": "service"}])
def test_an_entry_or_a_driveway_is_not_counted(build_map, no_exit):
    town = build_map(RING, SPOKES | {"abcda": {"junction": "roundabout"}, "bn": no_exit})
    assert steps(town, "w", "e")[1].exit == 1


@pytest.mark.parametrize("ring", ["service", "residential"])
def test_exits_onto_service_roads_each_have_a_number(build_map, ring):
    ways = {spoke: {"highway": "service"} for spoke in SPOKES}
    town = build_map(RING, ways | {"abcda": {"junction": "roundabout", "highway": ring}})
    assert [steps(town, "w", end)[1].exit for end in "nes"] == [1, 2, 3]


def test_two_exits_at_one_node_each_have_a_number(build_map):
    ways = SPOKES | {"abcda": {"junction": "roundabout"}, "bx": named("Close")}
    town = build_map(RING.replace("        n", "      x n"), ways)
    assert [steps(town, "w", end)[1].exit for end in "xnes"] == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("origin", "tags", "is_left"),
    [
        ((53.35, -6.26), {}, True),  # Dublin
        ((35.68, 139.7), {}, True),  # Tokyo
        ((48.85, 2.35), {}, False),  # Paris
        ((53.35, -6.26), {"driving_side": "right"}, False),
    ],
)
def test_without_roundabouts_the_country_gives_the_driving_side(build_map, origin, tags, is_left):
    town = build_map("a---b", {"ab": tags}, origin=origin)
    assert town.oracle._narrator.roads.sign(0).keeps_left == is_left


def test_an_exit_at_the_node_of_the_entry_is_the_first(build_map):
    ways = SPOKES | {"abcda": {"junction": "roundabout"}, "ax": named("Close")}
    town = build_map(RING.replace("        n", "     x  n"), ways)
    assert [steps(town, "w", end)[1].exit for end in "xne"] == [1, 2, 3]


def test_a_trip_may_start_or_end_on_a_roundabout(build_map):
    town = build_map(RING, SPOKES | {"abcda": {"junction": "roundabout"}})
    assert calls(town, "w", "c") == [("roundabout", "left", "Enter the roundabout")]
    assert calls(town, "a", "e") == [("exit roundabout", "left", "Leave the roundabout onto East")]


def test_a_ferry_is_boarded_and_left(build_map):
    ferry = {"highway": None, "route": "ferry", "motor_vehicle": "yes", "duration": "00:20"}
    ways = {"ab": named("Quay"), "bc": named("Island Line", **ferry), "cd": named("Pier")}
    _, board, leave, _ = steps(build_map("a---b~~~~~~c---d", ways), "a", "d")

    assert (board.type, board.instruction) == ("notification", "Take the ferry Island Line")
    assert board.duration_s >= 1200
    assert leave.instruction == "Leave the ferry and continue onto Pier"


def test_two_turns_through_a_median_are_one_u_turn(build_map):
    avenue = named("Avenue", **ONE_WAY)
    town = build_map(
        """
        a-------b-------c
        f-------e-------d
        """,
        {"abc": avenue, "def": avenue, "be": {}},
        metres_per_char=20,
    )
    assert calls(town, "a", "f") == [("continue", "uturn", "Make a U-turn on Avenue")]


def test_turning_round_is_paid_for_in_its_own_step(build_map):
    town = build_map("a---x---b", {"axb": named("Close", maxspeed="36")})
    lat, lon = town.positions["x"]
    facing_east = Point(lat=lat, lon=lon, heading=90)
    depart, turn, _ = town.oracle.route(facing_east, to=town.node("a"), steps=True).steps

    assert (turn.modifier, turn.distance_m) == ("uturn", pytest.approx(200, abs=0.05))
    assert turn.duration_s == pytest.approx(2 * depart.duration_s + 20, abs=0.01)


def test_two_nodes_at_one_spot_are_one_junction(build_map):
    town = build_map(
        "a" + "-" * 200 + "bc" + "-" * 200 + "d\n" + "\n" * 100 + " " * 202 + "e",
        {"ab": named("Long"), "bc": {}, "cd": named("Long"), "ce": named("Side")},
        metres_per_char=0.5,
    )
    assert calls(town, "a", "d") == []
    assert calls(town, "a", "e") == [("turn", "right", "Turn right onto Side")]


def test_the_facility_is_named_with_its_side(build_map):
    town = build_map(
        """
              p
        a-----------b
        """,
        {"ab": {}},
        {"p": {"amenity": "pharmacy", "name": "Green <Cross>"}},
    )
    for start, side in ("a", "left"), ("b", "right"):
        arrive = town.oracle.route(town.node(start), "pharmacy", steps=True).steps[-1]
        assert (arrive.modifier, arrive.instruction) == (
            side,
            f"Arrive at Green <Cross>, on the {side}",
        )
    coming = town.oracle.route(town.node("a"), "pharmacy", direction="from", steps=True)
    assert [step.instruction for step in coming.steps] == [
        "Head west",
        "Arrive at your destination",
    ]


def test_steps_are_served_only_when_asked_for(serve_map):
    _, client = serve_map(BEND, {"abc": named("Top"), "bd": named("Down")})
    ends = {"node": ord("a"), "to_node": ord("d")}
    plain, told = (
        client.get("/route", params=ends | more).json() for more in ({}, {"steps": True})
    )

    assert "steps" not in plain
    assert plain.items() <= told.items()
    assert [(step["type"], step["modifier"], step["name"]) for step in told["steps"]] == [
        ("depart", None, "Top"),
        ("turn", "right", "Down"),
        ("arrive", None, "Down"),
    ]
