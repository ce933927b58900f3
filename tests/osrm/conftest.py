import pytest

from tests.support.servers import app_client

# A character is 200 m. The top street is one-way, and y-z is an island.
DRAWING = """
    a-b>c>d
    |     |
    e-x-f-g-h


    y-z
    """
SPEED = {"maxspeed": "36"}
WAYS = {
    "ab": {"name": "Top", **SPEED},
    "bcd": {"name": "Top", "oneway": "yes", **SPEED},
    "ae": {"name": "West", **SPEED},
    "dg": {"name": "East", **SPEED},
    "exfgh": {"name": "Bottom", "ref": "B 1", **SPEED},
    "yz": {"name": "Island"},
}


def draw(build_map, **options):
    return build_map(DRAWING, WAYS, metres_per_char=200, **options)


def places(town, letters):
    return ";".join("{1:.7f},{0:.7f}".format(*town.positions[letter]) for letter in letters)


@pytest.fixture(scope="session")
def town(build_map):
    return draw(build_map)


@pytest.fixture(scope="session")
def client(town):
    with app_client(town.path, log_level="warning") as client:
        yield client


@pytest.fixture(scope="session")
def ask(town, client):
    """Return the reply of a service for some letters of the drawing."""

    def ask(service, letters, query=""):
        reply = client.get(f"/{service}/v1/driving/{places(town, letters)}?{query}")
        assert reply.status_code == (200 if reply.json()["code"] == "Ok" else 400)
        assert int(reply.headers["content-length"]) == len(reply.content)
        return reply.json()

    return ask
