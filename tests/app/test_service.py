"""What surrounds the answers: headers, keys, CORS, metrics, logs, queues and /docs."""

import json
import re
import subprocess
import sys
import threading
import tomllib
from concurrent.futures import ThreadPoolExecutor

import pytest
from prometheus_client.parser import text_string_to_metric_families

from app.settings import Settings, StartError, read_settings
from oracle import Oracle
from tests.app.conftest import problem
from tests.support.needs import ROOT
from tests.support.servers import app_client, environment

ASK = "/nearest?node=98&label=hospital"


def test_a_matching_etag_spares_the_body(client):
    first = client.get(ASK)
    assert first.headers["cache-control"] == "public, max-age=0, must-revalidate"
    for sent in (first.headers["etag"], f'"other", W/{first.headers["etag"]}'):
        again = client.get(ASK, headers={"if-none-match": sent})
        assert (again.status_code, again.content) == (304, b"")
    assert client.get(ASK, headers={"if-none-match": '"other"'}).content == first.content
    assert client.head(ASK).headers["etag"] == first.headers["etag"]


def test_errors_name_the_version_but_are_not_cached(town, client):
    for reply in (client.get("/nearest"), client.get("/nowhere")):
        assert reply.headers["x-oracle-version"] == town.oracle.info.version
        assert reply.headers["cache-control"] == "no-store"


def test_a_request_id_is_kept_only_if_it_is_harmless(client):
    def id_for(sent):
        return client.get(ASK, headers={"x-request-id": sent}).headers["x-request-id"]

    assert id_for("trip-7") == "trip-7"
    made = {id_for(sent) for sent in ("", '"><script>', "x" * 500)}
    assert len(made) == 3 and all(re.fullmatch("[0-9a-f]{32}", one) for one in made)


def test_keys_guard_the_data_and_leave_the_probes_open(town):
    with app_client(town.path, api_keys="first, second", cache_s=60) as client:
        paths = client.get("/openapi.json").json()["paths"]
        for path in paths.keys() - {"/healthz", "/readyz"}:
            assert {client.request(method, path).status_code for method in paths[path]} == {401}
        problem(client.get("/info%0A"), 401, "unauthorized")
        problem(client.post("/nearest", json={}), 401, "unauthorized")
        for wrong in ("firs", "first, second", "", b"\xff"):
            problem(client.get(ASK, headers={"x-api-key": wrong}), 401, "unauthorized")
        for path in ("/healthz", "/readyz", "/docs", "/docs/static/swagger-ui.css"):
            assert client.get(path).status_code == 200
        for headers in ({"x-api-key": "first"}, {"authorization": "bearer second"}):
            reply = client.get(ASK, headers=headers)
            assert reply.headers["cache-control"].startswith("private, max-age=60")
        assert paths["/nearest"]["get"]["security"]
        assert "node/97" in client.get("/openapi.json", headers=headers).text
        assert "node/97" not in client.get("/openapi.json").text


def test_cors_is_off_unless_set(town, client):
    origin = {"origin": "https://dispatch.example"}
    assert "access-control-allow-origin" not in client.get(ASK, headers=origin).headers
    with app_client(town.path, cors_origins=origin["origin"], api_keys="key") as shared:
        preflight = origin | {
            "access-control-request-method": "POST",
            "access-control-request-headers": "x-api-key, content-type",
        }
        assert shared.options("/nearest", headers=preflight).status_code == 200
        allowed = shared.get(ASK, headers=origin).headers["access-control-allow-origin"]
        assert allowed == origin["origin"]
        stranger = shared.get(ASK, headers={"origin": "https://other.example"})
        assert "access-control-allow-origin" not in stranger.headers


def test_metrics_count_by_pattern_and_never_by_path(town):
    with app_client(town.path) as client:
        for url in (ASK, ASK, "/nearest", "/facilities/node/97", "/facilities/x", "/a", "/b"):
            client.get(url)
        families = text_string_to_metric_families(client.get("/metrics").text)
    samples = [sample for family in families for sample in family.samples]
    assert {
        (sample.labels["route"], sample.labels["status"]): sample.value
        for sample in samples
        if sample.name == "nearest_requests_total"
    } == {
        ("/nearest", "200"): 2,
        ("/nearest", "422"): 1,
        ("/facilities/{id}", "200"): 1,
        ("/facilities/{id}", "404"): 1,
        ("other", "404"): 2,
    }
    timed = [s.value for s in samples if s.name == "nearest_request_duration_seconds_count"]
    assert sum(timed) == 7


def test_every_route_has_metrics_of_its_own(client):
    for path, operations in client.get("/openapi.json").json()["paths"].items():
        for method in operations:
            client.request(method, re.sub("{.*?}", "x", path))
            assert f'method="{method.upper()}",route="{path}"' in client.get("/metrics").text


@pytest.mark.parametrize("log_queries", [False, True])
def test_logs_hold_coordinates_only_when_asked(town, capsys, log_queries):
    with app_client(town.path, log_queries=log_queries) as client:
        reply = client.get("/nearest?lat=0.000123&lon=10.001&label=hospital")
    log = capsys.readouterr().err
    entries = [json.loads(line) for line in log.splitlines()]
    (entry,) = (e for e in entries if e.get("request_id") == reply.headers["x-request-id"])
    assert (entry["route"], entry["status"]) == ("/nearest", 200)
    assert ("0.000123" in log) == log_queries


def test_a_full_queue_refuses_batches_and_holds_up_nothing_else(town, monkeypatch):
    entered, leave = threading.Event(), threading.Event()
    real = Oracle.nearest_many

    def held(oracle, points, *arguments, **options):
        if len(points) > 1:
            entered.set()
            assert leave.wait(60)
        return real(oracle, points, *arguments, **options)

    body = {"points": [{"node": 98}] * 100, "label": "hospital"}
    fleet = {"points": [{"node": 98}], "facilities": [{"id": "taxi", "lat": 0, "lon": 10}]}
    singles = ("/healthz", ASK, f"{ASK}&exact=true", "/route?node=98&label=fuel")
    with app_client(town.path, max_batches=1, threads=1) as client, ThreadPoolExecutor() as pool:
        monkeypatch.setattr(Oracle, "nearest_many", held)
        first = pool.submit(client.post, "/nearest", json=body)
        try:
            assert entered.wait(30)
            refused = client.post("/nearest", json=body)
            others = [*map(client.get, singles), client.post("/nearest", json=fleet)]
        finally:
            leave.set()
        assert "limit of 1" in problem(refused, 503, "busy")
        assert refused.headers["retry-after"] == "1"
        assert [reply.status_code for reply in others] == [200] * 5
        assert first.result().json() == client.post("/nearest", json=body).json()


@pytest.mark.parametrize(("method", "url"), [("nearest", ASK), ("facility", "/facilities/node/97")])
def test_a_bug_gives_a_fixed_500(client, monkeypatch, method, url):
    def broken(*arguments, **options):
        raise KeyError("a secret")

    monkeypatch.setattr(Oracle, method, broken)
    assert "secret" not in problem(client.get(url), 500, "internal_error")


def test_every_example_in_the_description_works(client):
    paths = client.get("/openapi.json").json()["paths"]
    assert len(paths) >= 12
    for path, operations in paths.items():
        if "get" in operations:
            given = [one for one in operations["get"].get("parameters", ()) if "example" in one]
            in_path, in_query = (
                {one["name"]: one["example"] for one in given if one["in"] == where}
                for where in ("path", "query")
            )
            reply = client.get(path.format_map(in_path), params=in_query)
            assert reply.status_code == 200, reply.text
        if "post" in operations:
            content = operations["post"]["requestBody"]["content"]["application/json"]
            for example in content["examples"].values():
                assert client.post(path, json=example["value"]).status_code == 200
    content = paths["/nearest"]["post"]["requestBody"]["content"]["application/json"]
    for example in content["examples"].values():
        answers = client.post("/nearest", json=example["value"]).json()["answers"]
        assert all(answer["results"] for answer in answers)


def test_a_map_without_facilities_still_has_examples(serve_map):
    _, client = serve_map("a---b", {"ab": {"oneway": "-1"}})
    parameters = client.get("/openapi.json").json()["paths"]["/route"]["get"]["parameters"]
    values = {one["name"]: one["example"] for one in parameters if "example" in one}
    assert client.get("/route", params=values).json()["distance_m"] == pytest.approx(100, abs=2)


def test_docs_need_no_other_server(client):
    page = client.get("/docs")
    assert "default-src 'self'" in page.headers["content-security-policy"]
    links = re.findall(r'(?:src|href)="([^"]+)"', page.text)
    assert len(links) == 3 and not any("//" in link for link in links)
    assert all(client.get(f"/{link}").status_code == 200 for link in links)


@pytest.mark.parametrize(
    ("name", "value"), [("PORT", "http"), ("API_KEYS", " , "), ("API_KEYS", '["secret"]')]
)
def test_a_bad_setting_is_named_but_not_quoted(monkeypatch, name, value):
    monkeypatch.setenv(f"NEAREST_{name}", value)
    with pytest.raises(StartError, match=f"NEAREST_{name}") as raised:
        read_settings(oracle="map.oracle")
    assert value not in str(raised.value)


def test_the_manual_lists_every_setting():
    manual = (ROOT / "docs" / "deployment.md").read_text()
    listed = re.findall(r"^\| `NEAREST_(\w+)` \|", manual, re.MULTILINE)
    assert sorted(listed) == sorted(name.upper() for name in Settings.model_fields)


def run_beside(town, program):
    """Run a program in a fresh interpreter, with NEAREST_ORACLE set, and return what it prints."""
    result = subprocess.run(
        [sys.executable, "-c", program],
        cwd=ROOT,
        env=environment(oracle=town.path),
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout.strip()


def test_serving_imports_no_table_planning_or_build_code(town):
    program = """
import sys
import app.cli, app.server
from fastapi.testclient import TestClient
from app.main import app

with TestClient(app) as client:
    assert client.get("/route?node=98&label=hospital").status_code == 200
    assert client.get("/openapi.json").status_code == 200
unwanted = {"osmium", "osmnx", "shapely", "pandas", "openpyxl", "scipy.optimize", "pyarrow"}
print(*sorted((unwanted | {"oracle.tools", "oracle.building"}) & sys.modules.keys()))
"""
    assert run_beside(town, program) == ""


def test_no_request_waits_for_a_kernel_once_the_service_is_ready(town):
    program = """
from fastapi.testclient import TestClient
from numba.core import event
from app.main import app
from tests.support.servers import ask_everything

# numba takes this lock to compile a kernel, and also to load one from its cache.
with TestClient(app) as client, event.install_recorder("numba:compiler_lock") as recorder:
    ask_everything(client)
print(len(recorder.buffer))
"""
    assert run_beside(town, program) == "0"


def test_the_version_is_the_distributions(client):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert client.get("/openapi.json").json()["info"]["version"] == project["version"]
