"""The OpenAPI description, as a generated client reads it.

The generator pins older releases of typer and httpx than ours, so it needs an environment of its
own, as from `pipx install openapi-python-client`.
"""

import shutil
import subprocess
import sys
from importlib import import_module

import jsonschema
import pytest

from tests.addresses.conftest import house
from tests.support.needs import need
from tests.support.servers import app_client

GENERATOR = "openapi-python-client"


@pytest.fixture(scope="module")
def served(build_map):
    town = build_map(
        """
          p
        a---b---c
            |
            d       x-y
        """,
        {"abc": {"name": "High Street"}, "bd": {"name": "Mill Lane"}, "xy": {}},
        {"c": {"amenity": "clinic", "name": "East"}, "p": house(1, "High Street")},
        metric="distance",
        epsilon=0,
    )
    with app_client(town.path) as client:
        yield town, client


@pytest.fixture(scope="module")
def generated(served, tmp_path_factory):
    """Return the generated models, and a function that calls an operation by its name."""
    need(shutil.which(GENERATOR), f"{GENERATOR} is not installed")
    folder, http = tmp_path_factory.mktemp("generated"), served[1]
    (folder / "openapi.json").write_bytes(http.get("/openapi.json").content)
    (folder / "config.yaml").write_text("post_hooks: []")
    options = "--path openapi.json --config config.yaml --meta none --output-path nearest_client"
    command = [GENERATOR, "generate", *options.split(), "--fail-on-warning"]
    subprocess.run(command, cwd=folder, check=True, timeout=300)
    sys.path.insert(0, str(folder))
    client = import_module("nearest_client").Client(str(http.base_url)).set_httpx_client(http)
    sys.path.remove(str(folder))

    def ask(operation, **arguments):
        return import_module(f"nearest_client.api.{operation}").sync(client=client, **arguments)

    return import_module("nearest_client.models"), ask


@pytest.mark.parametrize(
    "query",
    ["/roads", "/coverage?label=clinic&max_cost=90", "/areas?label=clinic&max_cost=90&split=true"],
)
def test_features_have_just_the_described_properties(served, query):
    description, reply = (served[1].get(path).json() for path in ("/openapi.json", query))
    for schema in description["components"]["schemas"].values():
        schema["additionalProperties"] = False
    described = description["paths"][query.partition("?")[0]]["get"]["responses"]["200"]
    validator = jsonschema.Draft202012Validator(
        described["content"]["application/json"]["schema"] | description
    )
    validator.validate(reply)
    del reply["features"][0]["properties"]["max_cost" if "areas" in query else "way"]
    assert not validator.is_valid(reply)


@pytest.mark.slow
def test_a_generated_client_finds_addresses(served, generated):
    (lat, lon), (models, ask) = served[0].positions["p"], generated
    found = ask("the_map.geocode", q="1 High St").results[0]
    assert (found.kind, found.lat) == (models.AddressKind.HOUSE, pytest.approx(lat, abs=1e-6))
    assert ask("the_map.reverse", lat=lat, lon=lon).results[0].text == found.text
    answer = ask("questions.nearest", address="1 High St", label=["clinic"])
    assert answer.point.address.text == found.text
    plain = ask("questions.nearest", lat=lat, lon=lon, label=["clinic"], details=True)
    assert isinstance(plain.point, models.RoadPoint)
    assert plain.results[0].facility.tags["name"] == "East"
    assert answer.results[0].distance_m == pytest.approx(150, abs=0.5)
    assert (
        ask("questions.nearest", address="4 Zebra Rd", label=["clinic"]).code == "unknown_address"
    )


@pytest.mark.slow
def test_a_generated_client_assigns_units(served, generated):
    models, ask = generated
    calls = [models.GivenCall(id="c1", address="1 High St"), models.GivenCall(id="c2", node=1)]
    places = {"far": served[0].positions["c"], "near": served[0].positions["a"]}
    units = [models.GivenUnit(id=id, lat=lat, lon=lon) for id, (lat, lon) in places.items()]
    card, refused = ask("questions.assign", body=models.AssignBody(calls=calls, units=units)).calls
    assert [each.unit for each in card.assigned] == ["near"]
    assert card.point.address.kind == models.AddressKind.HOUSE
    assert (refused.id, refused.error.code) == ("c2", "unknown_node")


@pytest.mark.slow
def test_a_generated_client_reads_features_by_get_and_by_post(served, generated):
    (models, ask), town = generated, served[0]
    roads = {each.properties.way: each.properties for each in ask("the_map.roads").features}
    assert (roads[town.way("bd")].name, roads[town.way("xy")].name) == ("Mill Lane", None)

    asked = {"label": ["clinic"], "max_cost": 100}
    coverage = ask("questions.coverage", **asked)
    assert coverage == ask("questions.coverage_posted", body=models.CoverageBody(**asked))
    costs = {each.properties.way: each.properties.cost for each in coverage.features}
    assert costs[town.way("bd")] == pytest.approx(125, abs=0.5) and costs[town.way("xy")] is None

    asked = {"label": ["clinic"], "max_cost": [100], "split": True}
    areas = ask("questions.areas", **asked)
    assert areas == ask("questions.areas_posted", body=models.AreasBody(**asked))
    assert [each.properties.name for each in areas.features] == [None, "East"]
    assert isinstance(areas.features[0].geometry, models.MultiPolygon)


@pytest.mark.slow
def test_a_generated_client_posts_trips(generated):
    models, ask = generated
    ends = {"address": "1 High St", "to_node": ord("d")}
    route = ask("questions.route_posted", body=models.RouteBody(**ends))
    distance = ask("questions.distance_posted", body=models.DistanceBody(**ends))
    assert [route.distance_m, distance.distance_m] == pytest.approx([100, 100], abs=0.5)
    points = [models.BatchPoint(address=text) for text in ("1 High St", "4 Zebra Rd")]
    body = models.BatchBody(points=points, label=["clinic"])
    found, failed = ask("questions.nearest_many", body=body).answers
    assert (found.results[0].facility.name, failed.error.code) == ("East", "unknown_address")
    table = ask("questions.matrix", body=models.MatrixBody(sources=points, label=["clinic"]))
    assert table.distances_m == [[pytest.approx(150, abs=0.5)], [None]]
    assert table.sources[0].address.kind == models.AddressKind.HOUSE


def test_a_generated_client_gets_a_matrix_points_id_back(generated):
    models, ask = generated
    sources = [models.GivenMatrixPoint(id="E4", node=ord("d"))]
    table = ask("questions.matrix", body=models.MatrixBody(sources=sources, label=["clinic"]))
    assert table.sources[0].id == "E4"
