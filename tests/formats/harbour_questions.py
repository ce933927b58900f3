"""The requests that record.py sends about harbour.py's map: each option alone, and seeded mixes.

A recording holds its own requests, so a change here affects only the next format's.

Release 0.2.0 answers some requests wrongly, and these are kept out so that they can be corrected:
closed roads that meet or span a junction, vehicles far from a road, negative or null headings,
steps from a heading that may need a turn round, a door's id as `facility`, hours on holidays or
past midnight, the outlines of several bands, and OSRM's tables with a point far off the map.
"""

import json
import random
from urllib.parse import urlencode

from harbour import CLOSABLE, between, way

GENERAL, DAY_HOSPITAL, EARLY, LATE = way("WXYZW"), "node/56", "node/105", "node/116"
BOX = "10.001,-0.0055,10.009,-0.001"


def at(*place, **more):
    return dict(zip(("lat", "lon"), between(*place), strict=True)) | more


def node(letter):
    return {"node": ord(letter)}


def circle(start, end):
    return "area/{},{},25".format(*between(start, end))


def square(start, end):
    lat, lon = between(start, end)
    corners = [(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]
    ring = [[round(lon + 2e-4 * x, 6), round(lat + 2e-4 * y, 6)] for x, y in corners]
    return {"type": "Polygon", "coordinates": [ring]}


IN_TOWN = [
    *(at("h", "i", 0.4, 9), at("s", "t", 0.3, -12), at("D", "E", 0.7, 5), at("M", "N", 0.2, -30)),
    *(at("d", "k", 0.6), at("w", "x", 0.4, 4), at("k", "l", 0.3, 3), node("r"), node("K")),
]
# "Doubtful" roads lead almost nowhere; a point moves off one if no facility is in reach of it.
CAR_PARK, NO_WAY_OUT, NO_WAY_IN = at("P", "Q", 0.4, -3), at("R", "T", 0.6, 2), at("S", "b", 0.2)
LONE_ISLAND, FERRY_ISLAND, ON_CLOSED = at("7", "6", 0.3, -8), at("1", "3"), at("p", "w", 0.3)
AWKWARD = [
    *(CAR_PARK, NO_WAY_OUT, NO_WAY_IN, LONE_ISLAND, FERRY_ISLAND, ON_CLOSED),
    *(node("P"), node("T"), node("S"), node("U"), node("9"), node("w"), node("t")),
    *(at("t", "U", 0.8), at("U", "A", 0.2), at("C", "V", 0.8), at("f", "m"), at("g", "0", 0.3)),
    *(at("j", "k", 0.3, 4), at("F", "G", 0.8, -4)),
    at("4", "5", 0.3, 8),  # On the lone island, but within a walk of the ferry island.
]
POINTS = IN_TOWN + AWKWARD
BAD_POINTS = [{"node": 1}, {"lat": 0.2, "lon": 10.0}, {"lat": 10.001, "lon": -0.001}]
MALFORMED_POINTS = [{"lat": 1}, {"lat": 95, "lon": 0}, {}, "here", node("a") | {"colour": 1}]
LABELS = ["hospital", "pharmacy", "fire_station", ["fuel", "pharmacy"], "charging_station"]

FLEET = [
    at("b", "c", 0.6, 5, id="cab"),
    at("q", "r", 0.4, -4, id="van", name="Vän", delay_s=30.5),
    at("M", "N", 0.7, 3, id="westbound", heading=270),
    at("x", "y", 0.5, 2, id="wrong-way", heading=270),
    at("H", "I", 0.3, 2, id=7, heading=90, delay_s=12),
    at("F", "G", 0.6, 2, id="on-bridge"),
    CAR_PARK | {"id": "parked"},
    NO_WAY_OUT | {"id": "trapped"},
    LONE_ISLAND | {"id": "marooned"},
]
BAD_VEHICLES = [
    {"id": "lost", "lat": 5, "lon": 5},
    {"id": "half", "lat": 0},
    at("a", "b", id="late", delay_s=-1),
    at("a", "b", id="spun", heading=400),
    at("a", "b", id="red", colour="red"),
    at("a", "b", id="cab"),
    at("a", "b"),
    "bus",
]

# The values that each option is sent with. A dict holds several options that go together.
VALUES = {
    "direction": ["from"],
    "k": [2, 4, 12],
    "max_cost": [15, 70.5, 200],
    "exclude": [[GENERAL], [EARLY, LATE, "chapel"], [GENERAL, DAY_HOSPITAL, "node/50", "east"]],
    "avoid": [[way(CLOSABLE[0])], [circle(*CLOSABLE[1])], [*map(way, CLOSABLE)]],
    "avoid_areas": [[square(*CLOSABLE[0])], [square(*each) for each in CLOSABLE]],
    "exact": [True],
    "max_snap_m": [10, 45, 3000],
    "open_at": ["2026-03-02T07:30", "2026-03-07T22:00", "2026-03-03T02:00:00Z"],
    "unknown_hours": [{"unknown_hours": "skip", "open_at": "2026-03-02T15:00"}],
    "details": [True],
    "skip_unusable": [True, {"skip_unusable": True, "avoid": ["way/5", way(CLOSABLE[1])]}],
    "heading": [90, 270, 10],
    "to_heading": [90, 270, 180],
    "steps": [True],
    "bbox": [BOX],
    "limit": [3],
    "split": [True],
}
_TRAVEL = ["direction", "avoid", "exact", "max_snap_m", "details", "skip_unusable"]
_CHOICE = ["exclude", "open_at", "unknown_hours"]
_RANKING = [*_TRAVEL, *_CHOICE, "k", "max_cost"]
_ON_A_MAP = ["direction", "avoid", "skip_unusable", "bbox", *_CHOICE]


def get(path, **fields):
    fields = {name: str(each).lower() if each is True else each for name, each in fields.items()}
    return {"http": f"GET {path}?{urlencode(fields, doseq=True, safe='/,:')}".rstrip("?")}


def post(path, **body):
    return {"http": f"POST {path}", "json": body}


def _to(point):
    return {f"to_{name}": value for name, value in point.items()}


def _table(points, **columns):
    names = ["id", "lat", "lon", "node", *columns]
    rows = [
        {"id": f"p{row}", **point, **{name: cells[row] for name, cells in columns.items()}}
        for row, point in enumerate(points)
    ]
    lines = [names, *([str(row.get(name, "")) for name in names] for row in rows)]
    return "".join(",".join(line) + "\n" for line in lines)


def command(words, files, **options):
    for name, value in options.items():
        flag = f" --{name.replace('_', '-')}"
        if name == "avoid_areas":
            features = [{"type": "Feature", "properties": {}, "geometry": each} for each in value]
            areas = json.dumps({"type": "FeatureCollection", "features": features})
            files, value = files | {"areas.geojson": areas}, "areas.geojson"
        for each in value if isinstance(value, list) else [value]:
            words += flag if each is True else f"{flag} {each}"
    return {"command": f"{words} -o OUT", "files": files}


def _subjects(rng):
    """Return random points and a label, for one of the functions below to ask about."""
    return rng.sample(POINTS, 5), rng.choice(LABELS[:4])


def _headed(points, heading):
    return [each if heading is None else each | {"heading": heading} for each in points]


def _nearest(points, label, options):
    return get("/nearest", **points[0], label=label, **options)


def _dispatch(points, label, options):
    return get("/dispatch", **points[0], label=label, **options)


def _route_to_label(points, label, options):
    return get("/route", **points[0], label=label, **options)


def _route_to_facility(points, label, options):
    facility = {"hospital": GENERAL, "pharmacy": LATE, "fire_station": "bridge"}
    return get("/route", **points[0], facility=facility.get(str(label), "west"), **options)


def _route_to_point(points, label, options):
    return get("/route", **points[0], **_to(points[1]), **options)


def _distance(points, label, options):
    return get("/distance", **points[0], **_to(points[1]), **options)


def _coverage(points, label, options):
    return get("/coverage", label=label, **{"max_cost": 50} | options)


def _areas(points, label, options):
    return get("/areas", label=label, **{"max_cost": 40} | options)


def _many(points, label, options):
    points = _headed(points, options.pop("heading", None))
    return post("/nearest", points=points, label=label, **options)


def _fleet(points, label, options):
    if "exclude" in options:
        options["exclude"] = ["cab", 7, "van", "parked"][: len(options["exclude"])]
    fleet = FLEET + BAD_VEHICLES[:2] if options.get("skip_unusable") else FLEET
    points = _headed(points[:3], options.pop("heading", None))
    return post("/nearest", points=points, facilities=fleet, **options)


def _matrix_to_label(points, label, options):
    sources = _headed(points, options.pop("heading", None))
    return post("/matrix", sources=sources, label=label, **options)


def _matrix_to_points(points, label, options):
    sources = _headed(points[:3], options.pop("heading", None))
    targets = _headed(points[2:], options.pop("to_heading", None))
    return post("/matrix", sources=sources, targets=targets, **options)


def _batch_command(points, label, options):
    columns = {"heading": [options.pop("heading")] * len(points)} if "heading" in options else {}
    files = {"calls.csv": _table(points, **columns)}
    return command("batch FILE calls.csv", files, label=label, **options)


def _matrix_command(points, label, options):
    files = {"from.csv": _table(points[:3]), "to.csv": _table(points[2:])}
    targets = f"label:{label}" if label in ("hospital", "fire_station") else "to.csv"
    return command(f"matrix FILE from.csv {targets}", files, **options)


# Each kind of question, its options, and how many mixes of them are sent.
KINDS = [
    (_nearest, [*_RANKING, "heading"], 60),
    (_dispatch, [*_RANKING[1:], "heading"], 15),
    (_route_to_label, [*_TRAVEL, *_CHOICE, "heading", "steps"], 25),
    (_route_to_facility, [*_TRAVEL, "heading", "steps"], 10),
    (_route_to_point, [*_TRAVEL, "heading", "to_heading", "steps"], 25),
    (_distance, [*_TRAVEL, "heading", "to_heading"], 25),
    (_coverage, [*_ON_A_MAP, "max_cost", "limit"], 4),
    (_areas, [*_ON_A_MAP, "max_cost", "split"], 4),
    (_many, [*_RANKING, "avoid_areas", "heading"], 20),
    (_fleet, [*_TRAVEL, "k", "max_cost", "exclude", "avoid_areas", "heading"], 20),
    (_matrix_to_label, [*_TRAVEL, *_CHOICE, "max_cost", "avoid_areas", "heading"], 10),
    (_matrix_to_points, [*_TRAVEL, "max_cost", "avoid_areas", "heading", "to_heading"], 10),
    (_batch_command, [*_RANKING, "avoid_areas", "heading"], 4),
    (_matrix_command, ["max_cost", "avoid", "exact", "details", "max_snap_m"], 2),
]


def _option(name, value):
    return dict(value) if isinstance(value, dict) else {name: value}


def each_option_alone(rng):
    """Send each value of each option, after the same question without it."""
    for ask, names, _ in KINDS:
        points = [at("h", "i", 0.8, 14), at("l", "m", 0.4, 6), CAR_PARK, NO_WAY_OUT, node("H")]
        if ask in (_nearest, _dispatch, _route_to_label, _route_to_facility):
            points = [at("k", "l", 0.3, 14)]
        yield ask(points, LABELS[1], {})
        for name in names:
            is_cheap = ask not in (_coverage, _areas, _batch_command, _matrix_command)
            for value in VALUES[name] if is_cheap else [rng.choice(VALUES[name])]:
                yield ask(points, LABELS[1], _option(name, value))


def mixes(rng):
    for ask, names, count in KINDS:
        for _ in range(count):
            options = {}
            for name in rng.sample(names, rng.randint(2, 5)):
                options |= _option(name, rng.choice(VALUES[name]))
            if "heading" in options or "to_heading" in options:
                options.pop("steps", None)
            yield ask(*_subjects(rng), options)


def awkward_places():
    """Every kind of question must put a point on the same road."""
    for direction in ("to", "from"):
        for point in AWKWARD:
            yield get("/nearest", **point, label="hospital", direction=direction)
            yield get("/route", **point, label="fire_station", direction=direction, steps=True)
            yield get("/distance", **IN_TOWN[0], **_to(point), direction=direction)
        for label in LABELS:
            yield post("/nearest", points=POINTS, label=label, direction=direction, k=2)
        yield post("/nearest", points=POINTS, facilities=FLEET, direction=direction, k=3)
        yield post("/matrix", sources=POINTS, label="pharmacy", direction=direction)
        for point in (CAR_PARK, NO_WAY_OUT, NO_WAY_IN):
            # Neither a limit nor a busy, shut or closed-off facility may move the point.
            for options in (
                {"label": "charging_station"},
                {"label": ["charging_station", "fuel"], "exclude": "node/81"},
                {"label": "hospital", "max_cost": 1},
                {"label": "hospital", "max_snap_m": 20},
                {"label": "fuel", "open_at": "2026-03-02T03:00"},
                {"label": "hospital", "avoid": way(CLOSABLE[0]), "heading": 90},
            ):
                yield get("/nearest", **point, direction=direction, **options)
            for other in (at("P", "Q", 0.9), NO_WAY_OUT, NO_WAY_IN):
                yield get("/route", **point, **_to(other), direction=direction)
    yield post("/matrix", sources=POINTS, targets=POINTS)
    yield post("/matrix", sources=AWKWARD[:6], targets=AWKWARD[:6], exact=True, details=True)
    yield command("batch FILE calls.csv", {"calls.csv": _table(POINTS + BAD_POINTS)}, label="fuel")
    for start, end in ("ds", "qy", "lc", "tA", "HA", "eh", "CD", "a2", "ft"):  # Past each rule.
        yield get("/route", **node(start), **_to(node(end)), steps=True, details=True)
    yield get("/route", **at("M", "N"), heading=90, facility=DAY_HOSPITAL, steps=True)


def exact_costs():
    """Most answers are exact anyway, so it takes many to show that `exact` was heeded."""
    yield post("/nearest", points=POINTS, facilities=FLEET, k=9, exact=True)
    yield post("/nearest", points=POINTS, label="pharmacy", k=4, exact=True)
    yield command("matrix FILE all.csv all.csv", {"all.csv": _table(POINTS[:16])}, exact=True)


def round_the_closure():
    """Start on the road that the feed closes, end on it, or pass it by."""
    yield from (get("/info"), get("/roads", bbox=BOX))
    for direction in ("to", "from"):
        for point in (ON_CLOSED, node("p"), node("w"), at("i", "p")):
            options = point | {"direction": direction}
            yield get("/nearest", label="fire_station", k=4, **options)
            yield get("/route", label="hospital", steps=True, **options)
            yield get("/route", facility="chapel", **options)
            yield get("/route", to_node=ord("D"), details=True, **options)
            yield get("/distance", **_to(at("p", "w", 0.9)), **options)
        yield post("/nearest", points=POINTS, label="fire_station", direction=direction, k=2)
        fleet = [*FLEET, ON_CLOSED | {"id": "at-the-crash"}]
        yield post("/nearest", points=IN_TOWN, facilities=fleet, direction=direction, k=3)
    yield post("/matrix", sources=POINTS, targets=POINTS)
    stops = [at("i", "p"), ON_CLOSED, at("w", "D")]
    yield from (_osrm("route", stops[:2]), _osrm("route", stops[::2]), _osrm("table", stops))


def _osrm(service, points, query="", profile="driving"):
    coordinates = ";".join(f"{each['lon']},{each['lat']}" for each in points)
    return {"http": f"GET /{service}/v1/{profile}/{coordinates}?{query}".rstrip("?")}


def osrm():
    stops = IN_TOWN[:3]
    for query in (
        *("", "steps=true", "geometries=geojson&overview=full", "overview=false"),
        *("overview=by_legs", "geometries=polyline6&skip_waypoints=true", "annotations=true"),
        *("annotations=nodes,speed", "continue_straight=true", "alternatives=2"),
        *("bearings=270,20;;90,45", "radiuses=20;unlimited;", "radiuses=1;1;1", "waypoints=0;1;2"),
        "generate_hints=false&hints=;;&snapping=any&approaches=unrestricted;;",
    ):
        yield _osrm("route", stops, query)
    for point in AWKWARD[:6]:
        yield _osrm("route", [point, stops[1]], "steps=true")
        yield _osrm("route", [stops[1], point])
        yield _osrm("nearest", [point], "number=3")
    for query in (
        *("", "sources=0;3&destinations=1;2;2", "annotations=duration,distance", "scale_factor=2"),
        *("fallback_speed=5", "fallback_speed=5&fallback_coordinate=snapped&annotations=distance"),
        *("skip_waypoints=true", "bearings=270,20" + ";" * 8, "radiuses=" + ";".join(["50"] * 9)),
    ):
        yield _osrm("table", stops + AWKWARD[:6], query)
    for query in ("", "bearings=0,20", "radiuses=1", "skip_waypoints=true"):
        yield _osrm("nearest", stops[:1], query)


def plans():
    demand = [each for each in POINTS if "lat" in each]
    weights = [3 + 37 * row % 101 for row in range(len(demand))]
    sites = [at("c", "d", 0.3), at("K", "L", 0.6), at("l", "s", 0.4), at("0", "1"), at("I", "O")]
    files = {
        "demand.csv": _table(demand, weight=weights),
        "sites.csv": _table(sites, delay_s=[0, 10, 5, 30, 0]),
    }
    usual = {"label": "fire_station", "candidates": "sites.csv", "json": True}
    for options in (
        {"goal": "cover", "max_cost": 60},
        {"add": 2, "goal": "average", "direction": "from", "exclude": "chapel"},
        {"goal": "worst", "max_snap_m": 25, "time_limit": 20},
    ):
        yield command("plan FILE demand.csv", files, **usual | options)
    yield command("plan FILE demand.csv", files, label="hospital", add=0, max_cost=60, json=True)


def listings_and_errors():
    """These never reach the method, so one file is enough."""
    here, there, stops = IN_TOWN[0], _to(IN_TOWN[1]), IN_TOWN[:2]
    yield from map(get, ("/info", "/oracles", "/labels", "/facilities", "/roads"))
    yield from (get(f"/facilities/{each}") for each in (GENERAL, "west", LATE, "nobody"))
    yield get("/facilities", label=["fuel", "fire_station"], offset=1, limit=3)
    yield get("/labels", q="station", limit=2)
    yield get("/roads", bbox=BOX, limit=4)
    bands = get("/areas", label="hospital", max_cost=[60, 20], split=True)
    yield bands | {"leave_out": ["geometry", "area_km2"]}
    yield get("/areas", label="fire_station", max_cost=1, exclude="chapel")
    yield get("/nearest", **at("1", "3"), label="fuel", avoid=way("g0"))
    faults = [
        *({"label": "hospitle"}, {"exclude": "nobody"}, {"avoid": "way/5"}, {"avoid": "area/1,2"}),
        *({"exclude": ["nobody", EARLY], "skip_unusable": True}, {"open_at": "soon"}),
        *({"unknown_hours": "guess"}, {"direction": "up"}, {"max_cost": -1}, {"colour": "red"}),
        *({"k": 0}, {"k": 10**6}, {"max_snap_m": 10**9}, {"exact": "maybe"}),
    ]
    for ask in (_nearest, _route_to_label, _coverage, _areas, _many, _matrix_to_label):
        for fault in map(dict, faults):
            yield ask(stops, fault.pop("label", "pharmacy"), fault)
    for point in [*BAD_POINTS, *MALFORMED_POINTS[:3], here | node("a"), here | {"heading": 361}]:
        yield get("/nearest", **point, label="fuel")
        yield get("/route", **here, **_to(point))
        yield get("/distance", **point, **there)
        yield get("/distance", **here, **_to(point))
    mixed = [here, *BAD_POINTS, *MALFORMED_POINTS, {"node": True}]
    yield post("/nearest", points=mixed, label="fuel")
    yield post("/nearest", points=mixed, facilities=FLEET, details=True)
    yield post("/matrix", sources=mixed, targets=mixed)
    for vehicle in BAD_VEHICLES:
        for options in ({}, {"skip_unusable": True}, {"exclude": ["lost", "half"]}):
            yield post("/nearest", points=[here], facilities=[*FLEET[:2], vehicle], **options)
    for body in (
        {"facilities": []},
        {"facilities": FLEET, "open_at": "2026-03-02T12:00"},
        {"facilities": FLEET, "exclude": "nobody", "skip_unusable": True},
        {"facilities": FLEET[:1], "exclude": "cab"},
        {"facilities": BAD_VEHICLES[:2], "skip_unusable": True},
        {"label": "fuel", "avoid_areas": [{"type": "Point", "coordinates": [10, 0]}]},
        {"label": "fuel", "points": []},
        {"label": "fuel", "k": True},
    ):
        yield post("/nearest", **{"points": [here]} | body)
    for body in (
        *({}, {"targets": []}, {"targets": stops, "label": "fuel"}),
        *({"targets": stops, "exclude": EARLY}, {"targets": stops, "open_at": "2026-03-02T12:00"}),
    ):
        yield post("/matrix", sources=stops, **body)
    for options in ({}, {"facility": LATE, "exclude": EARLY}, there | {"open_at": "2026-03-02"}):
        yield get("/route", **here, **options)
    for query in ("steps=yes", "colour=red", "exclude=toll", "bearings=1,2", "approaches=curb;"):
        yield _osrm("route", stops, query)
    yield from (_osrm("table", stops, each) for each in ("sources=5", "scale_factor=0"))
    yield from (_osrm("nearest", stops[:1], each) for each in ("number=0", "number=9999"))
    yield from (_osrm("route", stops[:1]), _osrm("nearest", stops), _osrm("trip", stops))
    yield from map(get, ("/route/v2/car/1,2;3,4", "/route/v1/car/here", "/table/v1/car"))
    files = {"calls.csv": _table(stops)}
    for options in (
        *({"label": "hospitle"}, {"label": "fuel", "exclude": "nobody"}),
        {"label": "fuel", "exclude": "nobody", "skip_unusable": True, "details": True},
    ):
        yield command("batch FILE calls.csv", files, **options)
    yield command("batch FILE label:fire_station", {}, label="hospital")
    renamed = {"calls.csv": f"name,up,across\nhere,{here['lat']},{here['lon']}\n"}
    yield command("batch FILE calls.csv", renamed, label="fuel", column=["lat=up", "lon=across"])
    yield command("matrix FILE calls.csv calls.csv", {"calls.csv": _table([here, *BAD_POINTS])})
    yield command("matrix FILE calls.csv label:fuel", files, max_snap_m=10)
    yield command("plan FILE calls.csv", files, label="hospitle", goal="average")


def several_oracles(other):
    yield get("/oracles")
    for options in ({}, {"oracle": other}, {"oracle": "nowhere"}):
        yield get("/info", **options)
        yield get("/nearest", **IN_TOWN[3], label="hospital", **options)
        yield post(get("/nearest", **options)["http"][4:], points=IN_TOWN[3:4], label="hospital")
    yield _osrm("route", IN_TOWN[2:4], profile=other)


def sessions(version):
    """Yield a kept file's name without its version, the server's settings, and the requests."""
    for method in ("compact", "scaled"):
        rng = random.Random(method)
        requests = [*mixes(rng), *awkward_places(), *exact_costs(), *osrm(), *plans()]
        if method == "compact":
            requests += [*each_option_alone(rng), *listings_and_errors()]
        yield f"harbour-{method}", {}, requests
        yield f"harbour-closed-{method}", {}, [*mixes(rng), *round_the_closure()]
    other = f"{version}-harbour-closed-compact"
    yield "harbour-compact", {"more_oracles": [f"{other}.oracle"]}, [*several_oracles(other)]
