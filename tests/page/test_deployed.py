"""With API keys, tiles and a proxy's path prefix; and /docs."""

import shutil

import pytest
from playwright.sync_api import expect

from app.settings import StartError, read_settings
from tests.page.conftest import FROM_B, between
from tests.support.needs import need
from tests.support.servers import Server, app_client, free_port, nearest_serve

pytestmark = pytest.mark.slow

KEY = "s3cret-key"
CREDIT = '<b>Tiles & "co"</b>'
NGINX = """
daemon off; master_process off; pid nginx.pid; error_log stderr;
events {}
http {
    access_log off;
    client_body_temp_path t; proxy_temp_path t; fastcgi_temp_path t;
    uwsgi_temp_path t; scgi_temp_path t;
    server {
        listen 127.0.0.1:PORT;
        location /maps/nearest/ { proxy_pass UPSTREAM/; }
        location /tiles/ { empty_gif; }
        location = /readyz { return 200; }
        location / { return 404; }
    }
}
"""


@pytest.fixture(scope="module")
def deployed(town, tmp_path_factory):
    """The service with a key, and an nginx that has its tiles and puts it under a prefix."""
    need(shutil.which("nginx"), "nginx is not on PATH")
    folder, port = tmp_path_factory.mktemp("proxy"), free_port()
    tile_url = f"http://127.0.0.1:{port}/tiles/{{z}}/{{x}}/{{y}}.gif"
    with nearest_serve(town.path, api_keys=KEY, tile_url=tile_url, tile_credit=CREDIT) as service:
        config = NGINX.replace("PORT", str(port)).replace("UPSTREAM", service.url)
        (folder / "nginx.conf").write_text(config)
        with Server(["nginx", "-e", "stderr", "-p", folder, "-c", "nginx.conf"], port) as proxy:
            yield service, f"{proxy.url}/maps/nearest"


def enter_key(visitor, key):
    visitor.page.get_by_label("API key").fill(key)
    visitor.press("Use key")


def test_under_a_prefix_the_key_is_asked_for_once_and_never_shown(at_b, deployed, town):
    service, url = deployed
    assert service.client.get("/page/example").status_code == 401
    visitor = at_b(url)
    enter_key(visitor, "wröng€")
    expect(visitor["#key-help"]).to_contain_text("did not accept")
    enter_key(visitor, KEY)
    visitor.sees(*FROM_B)
    visitor.page.reload()
    visitor.sees(*FROM_B)
    assert visitor.road_colour(between(town, "fg"))
    expect(visitor["#curl"]).to_contain_text(f"""-H "X-API-Key: $API_KEY" '{url}/nearest?""")
    assert KEY not in "".join([visitor.link(), visitor.page.content(), *visitor.requested])
    assert all(each.startswith(url) or "/tiles/" in each for each in visitor.requested)


def test_tiles_from_another_origin_load_and_are_credited(at_b, deployed):
    visitor = at_b(deployed[0].url)
    enter_key(visitor, KEY)
    expect(visitor[".leaflet-tile-loaded"].first).to_have_js_property("naturalWidth", 1)
    expect(visitor[".leaflet-control-attribution"]).to_contain_text(CREDIT)


def test_docs_answer_a_request_without_another_host(at_b, server):
    visitor = at_b()
    visitor.page.get_by_role("link", name="API docs").click()
    visitor.page.get_by_text("Find the nearest facilities", exact=True).click()
    visitor.press("Execute")
    expect(visitor[".live-responses-table"]).to_contain_text("Middle")
    assert all(url.startswith((server.url, "data:", "blob:")) for url in visitor.requested)


@pytest.mark.parametrize(
    ("tile_url", "images"),
    [
        (None, ""),
        ("/tiles/{z}/{x}/{-y}.png", ""),
        ("https://{s}.example.org:8/{z}/{x}/{y}{r}.png?k=1", " https://*.example.org:8"),
    ],
)
def test_the_policy_allows_only_the_tile_host(town, tile_url, images):
    with app_client(town.path, tile_url=tile_url) as client:
        policy = client.get("/").headers["content-security-policy"].split("; ")
    assert {"default-src 'none'", "script-src 'self'", f"img-src 'self' data:{images}"} < {*policy}


@pytest.mark.parametrize(
    "url",
    [
        "example.org/{z}/{x}/{y}.png",
        "//example.org/{z}/{x}/{y}.png",
        "https://example.org/tile.png",
        "https://example.org/{z}/{x}/{y}.png?key={key}",
        "https://example.org;script-src/{z}/{x}/{y}.png",
    ],
)
def test_a_bad_tile_url_stops_the_start(monkeypatch, url):
    monkeypatch.setenv("NEAREST_TILE_URL", url)
    with pytest.raises(StartError, match="NEAREST_TILE_URL: give a URL like"):
        read_settings(oracle="any.oracle")
