"""Every declared option reaches every question that takes it, by every way of asking."""

import inspect
import json

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from app.cli import cli
from oracle import Candidate, Oracle, OracleError, Point
from oracle.query import options as groups
from oracle.query import question
from tests.support.drawn import positions, way_ids
from tests.support.servers import app_client

# 100 m to a character. The top road is one-way, and the nearest hospital is shut at night.
DRAWING = """
    a-b-c-d-e
    |.......|
    f-------g
"""
WAYS = {"ab": {"oneway": "yes"}, "bc": {"oneway": "yes"}, "cde": {}, "af": {}, "fg": {}, "eg": {}}
NODES = {
    "d": {"amenity": "hospital", "opening_hours": "08:00-18:00"},
    "e": {"amenity": "hospital", "wheelchair": "yes"},
    "g": {"amenity": "hospital"},
}
AT = positions(DRAWING, 100, (0.0, 10.0))
HERE = {"lat": AT["a"][0] + 0.0002, "lon": AT["a"][1] + 0.0009}  # 22 m from the road.
THERE = {"lat": AT["d"][0], "lon": AT["d"][1]}
LAT, LON = AT["c"]
RING = [[LON + x / 4000, LAT + y / 4000] for x, y in [(-1, -1), (1, -1), (0, 1), (-1, -1)]]
NIGHT = "2026-03-02T23:00"

# For each option: a value that changes the answer, and the other options that it needs for that.
SAMPLES = {
    "direction": ("from", {}),
    "k": (2, {}),
    "max_cost": (1.0, {}),
    "max_detour": (1.0, {"k": 3}),
    "exclude": ([f"node/{ord(at)}" for at in "dg"], {}),
    "open_at": (NIGHT, {}),
    "unknown_hours": ("skip", {"open_at": NIGHT}),
    "avoid": ([f"way/{way_ids(WAYS)['bc']}"], {}),
    "avoid_areas": ([{"type": "Polygon", "coordinates": [RING]}], {}),
    "skip_unusable": (True, {"avoid": ["way/404"]}),
    "details": (True, {}),
    "exact": (True, {}),
    "max_snap_m": (5.0, {}),
    "steps": (True, {}),
    "where": (["wheelchair=yes"], {}),
    "offset": (1, {}),
    "at": (NIGHT, {}),
    "percentile": (90.0, {}),
}
# These give costs alone, and the oracle makes no error on so small a map.
UNSEEN = {("Oracle.matrix", "exact"), ("Oracle.matrix", "details"), ("nearest matrix", "exact")}
# Ids of units are looked for among them, and not in the file.
ELSEWHERE = {("POST /assign", "exclude"), ("Oracle.assign", "exclude")}

TO = {f"to_{name}": value for name, value in THERE.items()}
LABEL = {"label": "hospital"}
FLEET = [{"id": f"node/{ord(at)}", "lat": AT[at][0], "lon": AT[at][1]} for at in "deg"]
DESK = {"calls": [{"id": "c", "then": "hospital", **HERE}], "units": FLEET}
MOVE_UP = {"units": [{"id": "u", **HERE}], "max_cost": 40, "max_moves": 1, **LABEL}
MOVE_UP["demand"] = [{"node": ord("e")}]
GROUP_AND_ARGUMENTS = {
    "Oracle.nearest": (groups.NearestOptions, {"point": Point(**HERE), **LABEL}),
    "Oracle.dispatch": (groups.DispatchOptions, {"point": Point(**HERE), **LABEL}),
    "Oracle.nearest_many": (groups.NearestOptions, {"points": [Point(**HERE)], **LABEL}),
    "Oracle.nearest_frame": (groups.NearestOptions, LABEL),
    "Oracle.route": (groups.RouteOptions, {"point": Point(**HERE), **LABEL}),
    "Oracle.distance": (groups.DistanceOptions, {"point": Point(**HERE), "to": Point(**THERE)}),
    "Oracle.along": (groups.AlongOptions, {"point": Point(**HERE), "to": Point(**THERE), **LABEL}),
    "GET /along": (groups.AlongOptions, HERE | TO | LABEL),
    "POST /along": (groups.AlongOptions, HERE | TO | LABEL),
    "Oracle.matrix": (groups.MatrixOptions, {"sources": [Point(**HERE)], **LABEL}),
    "Oracle.explained_matrix": (groups.MatrixOptions, {"sources": [Point(**HERE)], **LABEL}),
    "Oracle.coverage": (groups.CoverageOptions, {"max_cost": 40, **LABEL}),
    "Oracle.areas": (groups.CoverageOptions, {"max_cost": 40, **LABEL}),
    "GET /nearest": (groups.NearestOptions, HERE | LABEL),
    "GET /dispatch": (groups.DispatchOptions, HERE | LABEL),
    "GET /route": (groups.RouteOptions, HERE | LABEL),
    "GET /distance": (groups.DistanceOptions, HERE | TO),
    "GET /coverage": (groups.CoverageOptions, {"max_cost": 40, **LABEL}),
    "GET /areas": (groups.CoverageOptions, {"max_cost": 40, **LABEL}),
    "POST /nearest": (groups.NearestOptions, {"points": [HERE], **LABEL}),
    "POST /matrix": (groups.MatrixOptions, {"sources": [HERE], **LABEL}),
    "POST /route": (groups.RouteOptions, HERE | LABEL),
    "POST /distance": (groups.DistanceOptions, HERE | TO),
    "POST /coverage": (groups.CoverageOptions, {"max_cost": 40, **LABEL}),
    "POST /areas": (groups.CoverageOptions, {"max_cost": 40, **LABEL}),
    "POST /assign": (groups.AssignOptions, DESK | {"direction": "to"}),
    "Oracle.assign": (groups.AssignOptions, DESK | {"direction": "to"}),
    "POST /reposition": (groups.RepositionOptions, MOVE_UP),
    "Oracle.reposition": (groups.RepositionOptions, MOVE_UP),
    "nearest batch": (groups.NearestOptions, ["--label", "hospital"]),
    "nearest matrix": (groups.MatrixTableOptions, ["label:hospital"]),
    "nearest plan": (groups.PlanOptions, ["--label", "hospital", "--add", "0"]),
}
CASES = [
    (way, name)
    for way, (group, _) in GROUP_AND_ARGUMENTS.items()
    for name in groups.declared(group)
    if (way[:3], name) != ("GET", "avoid_areas")
]


@pytest.fixture(scope="module")
def town(build_map, tmp_path_factory):
    model = tmp_path_factory.mktemp("model") / "model.toml"
    model.write_text("spread.90 = 1.5\nhours.mon = 2\n")
    return build_map(DRAWING, WAYS, NODES, metres_per_char=100, model=model)


@pytest.fixture(scope="module")
def client(town):
    with app_client(town.path, log_level="warning") as client:
        yield client


def flags(options, folder):
    for name, value in options.items():
        if name == "avoid_areas":
            (folder / "areas.geojson").write_text(json.dumps(value[0]))
            value = [folder / "areas.geojson"]
        for each in value if isinstance(value, list) else [value]:
            yield "--" + name.replace("_", "-")
            yield from [] if each is True else [each]


@pytest.fixture
def ask(town, client, tmp_path):
    def run(command, arguments, options):
        points, output = tmp_path / "points.csv", tmp_path / "out.csv"
        points.write_text("lat,lon\n{lat},{lon}\n".format_map(HERE))
        words = [command, town.path, points, *arguments, "-o", output, *flags(options, tmp_path)]
        done = CliRunner().invoke(cli, list(map(str, words)), catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return output.read_text()

    def ask(way, options, arguments=None):
        arguments = arguments or GROUP_AND_ARGUMENTS[way][1]
        verb, _, name = way.replace(".", " ").partition(" ")
        if verb in ("GET", "POST"):
            sent = {"params" if verb == "GET" else "json": arguments | options}
            reply = client.request(verb, name, **sent)
            assert "unknown parameter" not in reply.text
            return reply.text
        if name == "nearest_frame":
            import pandas

            arguments = arguments | {"frame": pandas.DataFrame([HERE])}
        try:
            if verb == "nearest":
                return run(name, arguments, options)
            answer = getattr(town.oracle, name)(**arguments | options)
        except OracleError as error:
            return str(error)
        return answer.to_csv() if name == "nearest_frame" else repr(answer)

    return ask


@pytest.mark.filterwarnings("ignore:skipped")
@pytest.mark.parametrize(("way", "name"), CASES)
def test_an_option_arrives_and_changes_the_answer(ask, monkeypatch, way, name):
    (value, needed), arrived = SAMPLES[name], []
    without, read = ask(way, needed), question.Questions.read

    def recorded(questions, group, given):
        if name in groups.declared(group):
            arrived.append(groups.read_options(group, given)[name])
        return read(questions, group, given)

    monkeypatch.setattr(question.Questions, "read", recorded)
    assert ask(way, needed | {name: value}) != without or (way, name) in UNSEEN
    assert (
        groups.read_options(groups.Options, {name: value})[name] in arrived
        or (way, name) in ELSEWHERE
    )


@pytest.mark.parametrize("name", groups.declared(groups.NearestOptions))
def test_a_fleet_takes_each_option_or_refuses_it(ask, name):
    value, needed = SAMPLES[name]
    for way, point, fleet in (
        ("POST /nearest", HERE, FLEET),
        ("Oracle.nearest_many", Point(**HERE), [Candidate(**each) for each in FLEET]),
    ):
        arguments = {"points": [point], "facilities": fleet}
        answer = ask(way, needed | {name: value}, arguments)
        if {"open_at", "where"} & {name, *needed}:
            assert "goes only with label" in answer
        else:
            assert answer != ask(way, needed, arguments)


def test_no_option_and_no_way_of_asking_is_left_out(client):
    names = groups.declared(groups.Options).keys()
    assert SAMPLES.keys() == names
    own = {
        "max_cost",
        "at",
        "offset",
        "where",
    }  # Some questions have a parameter of this name that is no option.
    methods = inspect.getmembers(Oracle, inspect.isfunction)
    ways = {
        f"Oracle.{name}"
        for name, each in methods
        if inspect.signature(each).parameters.keys() & (names - own)
    }
    for name, command in get_command(cli).commands.items():
        ways |= {f"nearest {name}" for each in command.params if each.name in names - own}
    for path, operations in client.get("/openapi.json").json()["paths"].items():
        for verb, operation in operations.items():
            ways |= {f"{verb.upper()} {path}"} if operation["tags"] == ["Questions"] else set()
    assert ways == GROUP_AND_ARGUMENTS.keys()
