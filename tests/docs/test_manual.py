"""What the manual shows is what the product does."""

import json
import re
import subprocess
import sys

import pytest

import oracle
from scripts import options_table
from tests.docs.examples import cut_like, send, shown_requests
from tests.support.needs import ROOT, shared_map
from tests.support.servers import NEAREST, Server, app_client, environment, free_port

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def check_requests(client, page):
    requests = shown_requests(ROOT / page)
    assert requests
    for command, shown in requests:
        assert cut_like(shown, send(client, command)) == shown, command


def test_the_demo_gives_the_replies_that_are_shown():
    port = free_port()
    with Server([*NEAREST, "demo", "--port", port], port, environment(drain_s=0)) as demo:
        check_requests(demo.client, "README.md")
        check_requests(demo.client, "docs/api.md")


def test_the_guide_gives_the_replies_that_are_shown(tmp_path):
    oracle.build(shared_map("liechtenstein.osm.pbf"), tmp_path / "map", profile="emergency")
    with app_client(tmp_path / "map") as client:
        check_requests(client, "docs/guide.md")


@pytest.mark.slow
def test_the_guide_saves_a_whole_layer_of_a_large_map(tmp_path):
    text = (ROOT / "docs/guide.md").read_text(encoding="utf-8")
    (program,) = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    oracle.build(shared_map("malta.osm.pbf"), tmp_path / "liechtenstein.oracle")
    settings = environment() | {"PYTHONPATH": str(ROOT)}
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=settings, check=True)
    city = oracle.Oracle.open(tmp_path / "liechtenstein.oracle")
    whole = city.coverage("fire_station", 300, direction="from", limit=50_000)
    saved = json.loads((tmp_path / "cover.geojson").read_text())
    assert not whole.thinned
    assert len(saved["features"]) == len(whole.features) > 20_000


def test_the_readme_finds_a_hospital_on_malta(tmp_path):
    oracle.build(shared_map("malta.osm.pbf"), tmp_path / "map")
    (command,) = re.findall(r"curl .*label=hospital.*", PAGES[0].read_text(encoding="utf-8"))
    with app_client(tmp_path / "map") as client:
        route = send(client, command)
        facility = client.get(f"/facilities/{route['facility']['id']}").json()
    assert "hospital" in facility["properties"]["labels"]


def test_the_python_example_runs(tmp_path):
    text = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    (program,) = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    settings = environment() | {"PYTHONPATH": str(ROOT)}
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, env=settings)
    assert b"Apteekki" in printed
    assert printed.split()[-1] == b"unknown_node"


def test_the_table_of_options_is_the_one_that_their_declarations_give():
    text = options_table.PAGE.read_text(encoding="utf-8")
    assert "| `exact` |" in text
    assert options_table.with_table(text) == text, "run scripts/options_table.py"


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    assert page == PAGES[0] or f"(docs/{page.name})" in PAGES[0].read_text(encoding="utf-8")
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors_of(target), link
