"""The requests that record.py sends about the drawn town.

A node's id is its letter's code. The town is a grid, so routes run along one street or round one
block: a later release is free to break a tie another way.
"""

from tests.formats.town import WAYS
from tests.support.drawn import way_ids

HERE = "lat=-0.0001&lon=10.0004"  # On the one-way street, between a and b.
CLOSED = f"way/{way_ids(WAYS)['hijklmn']}"  # No point or facility lies on it.
BOX = "bbox=9.9999,-0.0005,10.0005,0.0001"
POINTS = [{"lat": -0.0001, "lon": 10.0004}, {"node": 118}]
FLEET = [
    {"id": "cab", "lat": -0.0031, "lon": 10.0},
    {"id": "van", "lat": -0.0058, "lon": 10.0001, "name": "Vän"},
]


def get(url, **more):
    return {"http": f"GET {url}", **more}


def post(**body):
    return {"http": "POST /nearest", "json": body}


QUESTIONS = [
    *map(
        get,
        [
            f"/nearest?{HERE}&label=hospital",
            "/nearest?node=98&label=hospital&k=2",
            "/nearest?node=98&label=HOSPITAL&direction=from",
            "/nearest?node=111&label=amenity%3Dhospital&label=fuel&k=3",
            "/nearest?node=118&label=fuel&exact=true",
            "/nearest?node=98&label=hospital&k=2&max_cost=500",
            "/nearest?node=98&label=hospital&max_cost=10",
            "/nearest?node=98&label=hospital&exclude=node/97",
            "/nearest?node=98&label=hospital&exclude=node/97&exclude=node/51",
            f"/nearest?node=98&label=hospital&avoid={CLOSED}",
            "/nearest?lat=0.02&lon=10.0004&label=fuel&max_snap_m=5000",
            f"/dispatch?{HERE}&label=hospital&k=2&max_cost=2000&max_snap_m=50",
            "/dispatch?node=66&label=hospital&exclude=node/97&exact=true",
            f"/dispatch?node=111&label=hospital&avoid={CLOSED}",
            "/route?node=118&label=hospital",
            f"/route?{HERE}&label=hospital&direction=from&max_snap_m=50",
            "/route?node=98&label=hospital&exact=true",
            "/route?node=66&label=hospital&exclude=node/97",
            f"/route?node=98&label=hospital&avoid={CLOSED}",
            "/route?node=118&facility=node/121",
            "/route?node=81&to_node=89",
            f"/route?{HERE}&to_lat=0.0001&to_lon=10.003",
            "/route?node=97&to_node=98&direction=from",
            "/distance?node=97&to_node=51",
            f"/distance?{HERE}&to_lat=0.0001&to_lon=10.0007&max_snap_m=50",
            "/distance?node=97&to_node=98&direction=from&exact=true",
            f"/distance?node=98&to_node=97&avoid={CLOSED}",
            f"/coverage?label=fuel&max_cost=560&{BOX}&limit=5",
            f"/coverage?label=hospital&max_cost=60&{BOX}",
            f"/coverage?label=hospital&max_cost=60&{BOX}&direction=from&exclude=node/97",
            "/info",
        ],
    ),
    post(points=POINTS, label="hospital"),
    post(points=POINTS * 6, label=["fuel"], max_cost=400),
    post(points=POINTS, label="hospital", direction="from", exact=True, max_snap_m=50),
    post(points=[{"node": 98}], label="hospital", exclude="node/51", avoid=[CLOSED]),
    post(points=POINTS, facilities=FLEET, direction="from", k=2),
    post(points=POINTS, facilities=FLEET, exclude=["cab"]),
    post(points=[{"node": 1}, {"lat": 5, "lon": 5}, {"lat": 1}, POINTS[1]], label="fuel"),
    {"command": "info FILE --json"},
    {"command": "batch FILE POINTS --label hospital -o OUT"},
    {"command": "batch FILE POINTS --label hospital -o OUT -k 2 --max-cost 1250"},
    {"command": "batch FILE POINTS --label hospital -o OUT --direction from --exact"},
]
# These never reach the method, so one file is enough.
THE_REST = [
    *map(
        get,
        [
            f"/roads?{BOX}",
            f"/roads?{BOX}&limit=5",
            "/roads?limit=-1",
            "/labels",
            "/labels?q=hosp&offset=1&limit=1",
            "/facilities",
            "/facilities?label=hospital&offset=1&limit=1",
            "/facilities/node/97",
            *("/", "/docs", "/openapi.json", "/healthz", "/readyz", "/metrics", "/nowhere"),
            "/nearest?node=1&label=fuel",
            "/nearest?node=98&label=hospitle",
            "/nearest?node=98",
            "/nearest?label=fuel",
            "/nearest?lat=91&lon=10&label=fuel",
            "/nearest?lat=10&lon=0&label=fuel",
            f"/nearest?{HERE}&label=fuel&max_snap_m=1",
            "/nearest?node=98&label=fuel&k=0",
            "/nearest?node=98&label=fuel&k=1&k=2",
            "/nearest?node=98&label=fuel&colour=red",
            "/nearest?node=98&label=fuel&direction=up",
            "/nearest?node=98&label=fuel&exclude=node/1",
            "/nearest?node=98&label=fuel&avoid=street",
            "/nearest?node=98" + "".join(f"&label=l{number}" for number in range(17)),
            "/route?node=98&label=fuel&exclude=node/121",
            "/route?node=98&label=fuel&to_node=97",
            "/route?node=98&facility=node/1",
            "/distance?node=98",
            "/coverage?label=fuel",
            "/roads?bbox=1,2,3",
            "/facilities/node/1",
        ],
    ),
    get("/nearest?node=98&label=fuel", headers={"x-request-id": "call-7"}),
    get("/nearest?node=98&label=fuel", revalidate=True),
    {"http": "HEAD /nearest?node=98&label=fuel"},
    {"http": "DELETE /info"},
    {"http": "POST /nearest", "text": "{", "headers": {"content-type": "application/json"}},
    post(points=POINTS),
    post(points=POINTS, label="fuel", facilities=FLEET),
    post(points=POINTS, facilities=[FLEET[0] | {"delay_s": 60}]),
    {"command": "verify FILE --samples 2 --seed 1"},
    {"command": "batch FILE POINTS --label hospital -o OUT --exclude node/97 --max-snap-m 50"},
    {"command": f"batch FILE POINTS --label hospital -o OUT --avoid {CLOSED}"},
]
GUARDS = {
    "api_keys": "open-sesame",
    "cors_origins": "https://example.org",
    "cache_s": 60,
    "max_body_bytes": 50,
}
KEY = {"x-api-key": "open-sesame"}
GUARDED = [
    *map(get, ["/nearest?node=98&label=fuel", "/metrics", "/healthz"]),
    get("/nearest?node=98&label=fuel", headers=KEY | {"origin": "https://example.org"}),
    get("/labels?q=fuel", headers={"authorization": "Bearer open-sesame"}),
    post(points=POINTS, label="fuel") | {"headers": KEY},
]
# The method of the kept file, the server's settings, and the requests.
SESSIONS = [
    ("compact", {}, QUESTIONS + THE_REST),
    ("compact", GUARDS, GUARDED),
    ("scaled", {}, QUESTIONS),
]
