"""The desk page. Each character of the drawing is 100 m, and the file is built for distance."""

import shutil

import pytest
from playwright.sync_api import expect

from tests.page.browser import PHONE
from tests.page.conftest import SCRIPT
from tests.page.test_deployed import KEY, NGINX, enter_key
from tests.support.needs import need
from tests.support.servers import NEAREST, Server, app_client, environment, free_port, nearest_serve

pytestmark = pytest.mark.slow

# Main Street is 2,000 m long. West is at 0 m, Centre at 400 m and East at 1,600 m.
DRAWING = "a-b-c---d-------e-f-g"
WAYS = {"abcd": {"name": "Main Street"}, "defg": {"name": "Main Street"}}
NODES = {
    "a": {"amenity": "fire_station", "name": "West"},
    "c": {"amenity": "fire_station", "name": "Centre"},
    "d": {"amenity": "hospital", "name": SCRIPT},
    "e": {"amenity": "fire_station", "name": "East"},
    "f": {"addr:housenumber": "12", "addr:street": "Main Street"},
}


@pytest.fixture(scope="module")
def street(build_map):
    return build_map(DRAWING, WAYS, NODES, metres_per_char=100, metric="distance")


@pytest.fixture(scope="module")
def service(street):
    with nearest_serve(street.path) as server:
        yield server


@pytest.fixture
def open_desk(new_visitor, service):
    def visit(url=f"{service.url}/desk", **device):
        visitor = new_visitor(**device)
        visitor.page.goto(url)
        return visitor

    return visit


def add_call(visitor, place):
    visitor["#point"].fill(place if isinstance(place, str) else "{:.7f}, {:.7f}".format(*place))
    visitor["#point"].press("Enter")


def card(visitor, call):
    return visitor.page.get_by_role("group", name=f"Call {call}", exact=True)


def set_need(visitor, call, label, count):
    field = card(visitor, call).get_by_label(label, exact=True)
    field.fill(str(count))
    field.press("Enter")


def sends(visitor, call, *words):
    """Wait for exactly these names and costs on a call's card."""
    expect(card(visitor, call).locator(".sent :is(.who, .cost)")).to_have_text(words)


def load(visitor, table):
    content = table if isinstance(table, bytes) else table.encode()
    visitor["#table"].set_input_files({"name": "u.csv", "mimeType": "text/csv", "buffer": content})


def test_calls_share_the_stations_and_the_urgent_one_goes_first(open_desk, street):
    visitor = open_desk()
    expect(visitor["#advice"]).to_contain_text("keeps no record")
    visitor.settle()
    add_call(visitor, street.positions["d"])
    sends(visitor, 1, "Centre", "400 m")
    visitor.settle()
    visitor.click(street.positions["b"])
    expect(card(visitor, 2).locator(".sent .who")).to_have_text("West")
    expect(visitor["path.route"]).to_have_count(2)

    card(visitor, 2).get_by_label("Priority").select_option("Priority 2")
    card(visitor, 1).get_by_label("After the call").select_option("Then hospital")
    set_need(visitor, 1, "fire station", 3)
    expect(card(visitor, 2)).to_contain_text("Unmet: 1 × any unit")  # noqa: RUF001
    expect(card(visitor, 1)).to_contain_text(f"Then to {SCRIPT}")
    expect(visitor["#answer-note"]).to_contain_text("3 units to send, and 1 need unmet.")
    assert visitor.view().keys() == {"label", "map"}
    assert visitor.page.evaluate("[window.ran, localStorage.length]") == [None, 0]


def test_a_call_its_needs_the_cover_and_the_move_by_keyboard(open_desk):
    visitor = open_desk()
    keyboard = visitor.page.keyboard
    visitor.settle()
    visitor.tab_to("#point")
    keyboard.type("12 Main Street\n")
    sends(visitor, 1, "East", "200 m")
    visitor.tab_to("#target")
    keyboard.type("0.4\n")
    # West and Centre reach from 0 to 800 m. West adds 1,200 to 2,000 m by a move to East.
    expect(visitor["#share"]).to_contain_text("40% of the map")
    expect(visitor["#moves :is(.who, .cost)"]).to_have_text(["West → East", "1.60 km"])
    expect(visitor["#moves-note"]).to_have_text("After 1 move the cover is 80%.")
    expect(visitor["path.move"]).to_have_count(1)
    before = visitor["path.area"].first.get_attribute("d")
    visitor.tab_to("#drawn input")
    keyboard.press("ArrowRight")
    expect(visitor["path.area"].first).not_to_have_attribute("d", before)

    visitor.tab_to("#calls input")
    keyboard.type("2\n")
    sends(visitor, 1, "East", "200 m", "Centre", "1.40 km")
    expect(visitor["#calls input"]).to_be_focused()
    keyboard.press("Shift+Tab")
    keyboard.press("Enter")
    expect(visitor["#moves-note"]).to_have_text("No move would add cover.")
    expect(visitor["#point"]).to_be_focused()
    visitor.tab_to("#map")
    keyboard.press("Enter")
    expect(card(visitor, 2).locator(".sent")).to_have_count(1)


def test_a_table_on_a_phone_keeps_its_good_rows_and_names_the_bad(open_desk, street):
    visitor = open_desk(**PHONE)
    visitor["#fleet-summary"].tap()
    lat, lon = street.positions["b"]
    rows = [
        "\ufeffID,Latitude,lon,address,labels,heading,delay_s,crew",
        f'{SCRIPT},{lat:.7f},{lon:.7f},,"Engine, medic",90,,4',
        "M2,,,12 Main Street,medic",
        "",
        "M3,north,10,,medic",
        "M2,0,10,,medic",
        "M4,0,,,medic",
        "M5,,,Qqqq Zzzz,medic",
        'M6,0,10,,medic,,"1,200"',
        "M7,0,10,,engine,medic,,,4",
        "M8,40,40,,medic",
    ]
    load(visitor, "\r\n".join(rows))
    expect(visitor["#unit-faults p"]).to_contain_text(
        [
            "Row 5 is left out: lat is “north”",
            "Row 6 is left out: row 3 has the id “M2” too",
            "Row 7 is left out: it needs both lat and lon",
            "Row 8 is left out",
            "Row 9 is left out: delay_s is “1,200”",
            "Row 10 is left out: it has more cells",
            "M8 is left out",
        ]
    )
    expect(visitor["#unit-note"]).to_have_text("These columns are not read: crew.")
    add_call(visitor, street.positions["g"])
    sends(visitor, 1, "M2", "200 m")
    set_need(visitor, 1, "engine", 1)
    set_need(visitor, 1, "medic", 1)
    sends(visitor, 1, SCRIPT, "1.80 km", "M2", "200 m")
    visitor.page.get_by_label("M2 is busy").check()
    expect(card(visitor, 1).locator(".unmet")).to_have_count(1)
    assert visitor.page.evaluate("[window.ran, document.documentElement.scrollWidth]") == [
        None,
        360,
    ]


def test_a_table_that_cannot_be_read_leaves_the_units_as_they_were(open_desk):
    visitor = open_desk()
    expect(visitor["#fleet-summary"]).to_contain_text("3 units at the map")
    for table, reason in [
        ("", "It is empty"),
        ("unit,lat,lon\nE1,0,10", "no column id. Its first row has: unit, lat, lon"),
        ("id,lat\nE1,0", "no column lon"),
        ("id,lat,latitude,lon\nE1,0,0,10", "two columns for lat"),
        ('id,lat,lon\nE1,0,10\n"E2,0,10', "Row 3 has a quotation mark"),
        ("id,lat,lon\nZürich,0,10".encode("latin-1"), "not text in UTF-8"),
    ]:
        load(visitor, table)
        expect(visitor["#unit-faults"]).to_contain_text(reason)
    expect(visitor["#fleet-summary"]).to_contain_text("3 units at the map")
    load(visitor, "id;lat;lon;labels\nZürich;0,0;10,001;engine\n".encode("utf-16"))
    expect(visitor["#fleet-summary"]).to_have_text("1 unit from u.csv, 1 free")
    expect(visitor["#unit-faults"]).to_be_hidden()


def test_a_bad_call_or_a_failed_request_loses_no_call(open_desk):
    visitor = open_desk()
    add_call(visitor, "Qqqq Zzzz")
    add_call(visitor, "12 Main Street")
    expect(card(visitor, 1)).to_contain_text("That address is not on this map")
    sends(visitor, 2, "East", "200 m")
    visitor.page.route("**/assign", lambda route: route.abort(), times=1)
    set_need(visitor, 2, "fire station", 2)
    expect(visitor["#problem"]).to_contain_text("The service did not answer")
    expect(visitor[".line, path.route"]).to_have_count(0)
    visitor.press("Try again")
    sends(visitor, 2, "East", "200 m", "Centre", "1.40 km")


def test_under_a_prefix_with_a_key_and_a_second_oracle(open_desk, town, street, tmp_path):
    need(shutil.which("nginx"), "nginx is not on PATH")
    port, upstream = free_port(), free_port()
    files = [
        shutil.copyfile(each.path, tmp_path / f"{name}.oracle")
        for name, each in [("town", town), ("street", street)]
    ]
    command = [*NEAREST, "serve", *files, "--port", upstream]
    with Server(command, upstream, environment(drain_s=0, api_keys=KEY)) as service:
        config = NGINX.replace("PORT", str(port)).replace("UPSTREAM", service.url)
        (tmp_path / "nginx.conf").write_text(config)
        with Server(["nginx", "-e", "stderr", "-p", tmp_path, "-c", "nginx.conf"], port) as proxy:
            url = f"{proxy.url}/maps/nearest"
            visitor = open_desk(f"{url}/desk/#oracle=street")
            enter_key(visitor, KEY)
            add_call(visitor, "12 Main Street")
            sends(visitor, 1, "East", "200 m")
            visitor["#oracle"].select_option("town")
            expect(visitor["#unit-faults"]).to_contain_text("fire_station")
            expect(card(visitor, 1).locator(".problem")).to_be_visible()
            visitor.page.get_by_role("link", name="Map page").click()
            visitor.page.get_by_role("link", name="Desk").click()
            expect(visitor["#fleet-summary"]).to_contain_text("3 units")
            assert all(each.startswith(url) and KEY not in each for each in visitor.requested)


def test_the_desk_has_the_policy_of_the_map_page(street):
    with app_client(street.path, tile_url="https://example.org/{z}/{x}/{y}.png") as client:
        page, desk = (
            client.get(path).headers["content-security-policy"] for path in ("/", "/desk")
        )
        assert client.get("/desk/", follow_redirects=False).headers["location"] == "../desk"
    assert desk == page
