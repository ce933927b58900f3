"""Refusals have OSRM's codes, and start with its texts."""

import pytest

from app.osrm.dialect import OsrmNearestQuery, OsrmRouteQuery, OsrmTableQuery
from tests.support.servers import app_client

TWO = "car/10,0;10.01,0"
MALFORMED = "Query string malformed close to position"


@pytest.mark.parametrize(
    ("path", "code", "message"),
    [
        ("route/v1/car", "InvalidUrl", "URL string malformed"),
        (f"route/v2/{TWO}", "InvalidVersion", "Service route not found!"),
        (f"trip/v1/{TWO}", "InvalidService", "Service trip not found!"),
        ("route/v1/car/10,0", "InvalidOptions", "Number of coordinates needs to be at least two."),
        ("route/v1/car/10,0;10,91", "InvalidValue", "Invalid coordinate value."),
        ("route/v1/car/10,0;1e999,0", "InvalidValue", "Invalid coordinate value."),
        ("route/v1/car/10,0;nan,0", "InvalidQuery", f"{MALFORMED} 18"),
        ("route/v1/car/polyline(_)", "InvalidQuery", f"{MALFORMED} 14"),
        (f"route/v1/{TWO}?foo=1", "InvalidQuery", f"{MALFORMED} 27: there is no option 'foo'"),
        (f"route/v1/{TWO}?steps=yes", "InvalidQuery", f"{MALFORMED} 33: steps"),
        (f"route/v1/{TWO}?radiuses=1", "InvalidOptions", "Number of elements in radiuses size 1"),
        (f"route/v1/{TWO}?bearings=400,1;", "InvalidOptions", "A bearing"),
        (f"route/v1/{TWO}?approaches=curb;", "InvalidValue", "approaches=curb"),
        (f"route/v1/{TWO}?exclude=toll,tunnel", "InvalidValue", "Exclude flag"),
        (f"route/v1/{TWO};10,0?waypoints=0;2", "InvalidValue", "waypoints"),
        (f"route/v1/{TWO}.flatbuffers", "InvalidValue", "The flatbuffers format"),
        (f"route/v1/{TWO}{';10,0' * 499}", "TooBig", "Number of entries 501"),
        (f"table/v1/{TWO}?sources=2", "InvalidOptions", "An index in sources"),
        (f"table/v1/{TWO}?fallback_speed=1e-320", "InvalidOptions", "fallback_speed must be"),
        (f"table/v1/{TWO}?scale_factor=0", "InvalidOptions", "scale_factor must be > 0"),
        (f"table/v1/{TWO}{';10,0' * 2000}", "TooBig", "Too many table coordinates"),
        (f"table/v1/{TWO}{';10,0' * 99}?annotations=distance", "TooBig", "Too many table"),
        (f"nearest/v1/{TWO}", "InvalidOptions", "Only one input coordinate is supported"),
        ("nearest/v1/car/10,0?number=101", "TooBig", "Number of results 101"),
        ("nearest/v1/car/0,0?radiuses=60000", "NoSegment", "Could not find a matching segment"),
    ],
    ids=lambda value: value[:50],
)
def test_a_bad_request_is_refused_by_name(client, path, code, message):
    reply = client.get(f"/{path}")
    assert (reply.status_code, reply.json()["code"]) == (400, code)
    assert reply.json()["message"].startswith(message)


@pytest.mark.parametrize("service", ["route", "table"])
@pytest.mark.parametrize(
    "last", ["0,0?radiuses=;;60000", "10,0.001?radiuses=;;100", "10,0.001?radiuses=100;100;100"]
)
def test_no_segment_ends_in_the_number_of_the_point(client, service, last):
    assert client.get(f"/{service}/v1/{TWO};{last}").json() == {
        "code": "NoSegment",
        "message": "Could not find a matching segment for coordinate 2",
    }


def test_no_odd_value_breaks_the_server(client):
    odd = ["", ";", "0", "-1", "1e999;1e-999", "nan", "9" * 5000, "%00", "%ff", "٣", "0,0;360,0"]
    for path, model in (
        (f"route/v1/{TWO}", OsrmRouteQuery),
        (f"table/v1/{TWO}", OsrmTableQuery),
        ("nearest/v1/car/10,0", OsrmNearestQuery),
    ):
        urls = [f"/{path}?{name}={value}" for name in model.model_fields for value in odd]
        for url in (*urls, *(f"/{path}{value}" for value in odd), f"/{path[:-5]}/180,90"):
            reply = client.get(url)
            assert reply.status_code == (200 if reply.json()["code"] == "Ok" else 400), url


def test_keys_ids_and_metrics_are_those_of_every_question(town):
    with app_client(town.path, api_keys="secret") as client:
        refused = client.get(f"/table/v1/{TWO}")
        headers = {"x-api-key": "secret", "x-request-id": "one"}
        reply, metrics = (
            client.get(url, headers=headers) for url in (f"/table/v1/{TWO}", "/metrics")
        )

    assert (refused.status_code, refused.json()["code"]) == (401, "Unauthorized")
    assert refused.headers["www-authenticate"] == "Bearer"
    assert reply.headers["x-request-id"] == "one"
    assert reply.headers["x-oracle-version"] == town.oracle.info.version
    assert 'route="/table/v1/{profile}/{coordinates}"' in metrics.text
