"""Several oracles in one server, and replies that the clock outdates."""

import json
import shutil
import time

import pytest

from app.api.requests import NearestQuery
from app.settings import StartError
from tests.app.conftest import problem
from tests.deploy.conftest import ASK, is_answer_of, replace
from tests.support.servers import app_client, wait_until
from tests.support.towns import build_town

BODY = {"points": [{"node": 98}], "label": "hospital"}


@pytest.fixture(scope="module")
def towns(build_map):
    return [build_town(build_map, speed_kmh=speed) for speed in (36, 18, 9)]


@pytest.fixture
def both(towns, tmp_path):
    day = shutil.copyfile(towns[0].path, tmp_path / "day.oracle")
    night = shutil.copyfile(towns[1].path, tmp_path / "night.oracle")
    with app_client(day, more_oracles=[night], reload_s=0.01) as client:
        yield client


def test_a_request_gets_the_oracle_that_it_names_or_else_the_first(towns, both):
    day, night, _ = towns
    assert is_answer_of(day, both.get(ASK)) and is_answer_of(day, both.get(f"{ASK}&oracle=day"))
    at_night = both.get(f"{ASK}&oracle=night")
    assert is_answer_of(night, at_night)
    for url, named in [("?oracle=night", None), ("", "night"), ("?oracle=night", "night")]:
        posted = both.post(f"/nearest{url}", json=BODY | {"oracle": named})
        assert posted.json() == {"answers": [at_night.json()]}


def test_every_question_takes_an_oracle_and_says_so(towns, both):
    description = both.get("/openapi.json").json()
    assert "oracle" in description["components"]["schemas"]["BatchBody"]["properties"]
    offered = [
        (method, path)
        for path, operations in description["paths"].items()
        for method, operation in operations.items()
        if any(one["name"] == "oracle" for one in operation.get("parameters", ()))
    ]
    assert len(offered) >= 11
    for method, path in offered:
        # Most of these are refused for what they lack, but by the oracle that they name.
        reply = both.request(method, path, params={"oracle": "night"}, json={})
        assert reply.headers["x-oracle-version"] == towns[1].oracle.info.version
        unknown = both.request(method, path, params={"oracle": "noon"}, json={})
        assert "day, night" in problem(unknown, 404, "unknown_oracle")


def test_an_unclear_choice_is_refused(both):
    for reply in (
        both.get(f"{ASK}&oracle=day&oracle=night"),
        both.post("/nearest?oracle=day", json=BODY | {"oracle": "night"}),
        both.post("/nearest", json=BODY | {"oracle": ["night"]}),
        both.get(f"{ASK}&oracel=night"),
    ):
        assert "oracle" in problem(reply, 422, "invalid_request")


def test_each_reloads_by_itself_and_has_its_own_version(towns, both, tmp_path):
    replace(tmp_path / "day.oracle", b"rubbish")
    replace(tmp_path / "night.oracle", towns[2].path.read_bytes())
    for labels in ('oracle="day",result="refused"', 'oracle="night",result="switched"'):
        wait_until(lambda it=labels: f"{{{it}}} 1.0" in both.get("/metrics").text, labels)
    assert is_answer_of(towns[0], both.get(ASK))
    assert is_answer_of(towns[2], both.get(f"{ASK}&oracle=night"))

    listed = both.get("/oracles")
    versions = [("day", towns[0].oracle.info.version), ("night", towns[2].oracle.info.version)]
    assert [(one["name"], one["version"]) for one in listed.json()["oracles"]] == versions
    assert listed.headers["cache-control"] == "no-store" and "etag" not in listed.headers
    metrics = both.get("/metrics").text
    for name, version in versions:
        assert f'oracle="{name}",profile="car",version="{version}"}} 1.0' in metrics
        assert f'oracle="{name}",route="/nearest",status="200"}} 1.0' in metrics


def test_the_log_names_the_oracle_only_where_there_are_several(towns, capsys):
    def entry(**settings):
        with app_client(towns[0].path, **settings) as client:
            assert ('oracle="' in client.get("/metrics").text) == bool(settings)
            client.get(ASK)
        return json.loads(capsys.readouterr().err.splitlines()[-1])

    assert not entry().keys() & {"oracle", "version"}
    other = shutil.copyfile(towns[1].path, towns[1].path.with_name("other.oracle"))
    several = entry(more_oracles=[other])
    assert several["oracle"] == towns[0].path.stem
    assert several["version"] == towns[0].oracle.info.version


def test_two_files_of_one_name_are_refused(towns, tmp_path):
    twin = tmp_path / towns[0].path.name
    with pytest.raises(StartError, match="rename"), app_client(towns[0].path, more_oracles=[twin]):
        pass


def test_a_reply_that_follows_the_clock_is_not_kept_past_its_time(town, monkeypatch):
    end_s = time.time() + 600
    monkeypatch.setattr(NearestQuery, "until_s", lambda _: end_s)
    with app_client(town.path, cache_s=3600) as client:
        first = client.get(ASK)
        assert 0 < int(first.headers["cache-control"].split("=")[1].split(",")[0]) < 600
        again = {"if-none-match": first.headers["etag"]}
        assert client.get(ASK, headers=again).status_code == 304
        end_s += 60
        assert client.get(ASK, headers=again).status_code == 200
