import shutil

import pytest

from tests.support.towns import build_town

ASK = "/nearest?node=98&label=hospital"


@pytest.fixture(scope="session")
def towns(build_map):
    """Two oracles that give different answers to the same questions."""
    return build_town(build_map, speed_kmh=36), build_town(build_map, speed_kmh=18)


@pytest.fixture
def live(towns, tmp_path):
    """The file that is served, at first a copy of the first town."""
    return shutil.copyfile(towns[0].path, tmp_path / "live.oracle")


def replace(live, content):
    draft = live.with_suffix(".new")
    draft.write_bytes(content)
    draft.rename(live)


def flipped(content, position):
    damaged = bytearray(content)
    damaged[position] ^= 0x10
    return bytes(damaged)


def is_answer_of(town, reply):
    expected = town.oracle.nearest(town.node("b"), "hospital").results[0].duration_s
    found = reply.headers["x-oracle-version"], reply.json()["results"][0]["duration_s"]
    return found == (town.oracle.info.version, expected)
