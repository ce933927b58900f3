import pytest

from tests.support.servers import app_client
from tests.support.towns import build_town


@pytest.fixture(scope="session")
def town(build_map):
    return build_town(build_map, metric="distance")


@pytest.fixture(scope="session")
def client(town):
    with app_client(town.path, log_level="warning") as client:
        yield client


def problem(reply, status, code):
    """Check that a reply is this problem, and return its detail."""
    assert reply.headers["content-type"] == "application/problem+json", reply.text
    body = reply.json()
    assert (reply.status_code, body["status"], body["code"]) == (status, status, code), body
    return body["detail"]
