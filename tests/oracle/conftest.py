from functools import cache

import pytest

from tests.support.random_maps import build_random, random_map


@pytest.fixture(scope="session")
def random_oracle(tmp_path_factory):
    """Return (map, oracle) for a seed and build settings, building each only once."""
    folder = tmp_path_factory.mktemp("random")

    @cache
    def build(seed, *settings):
        town = random_map(seed)
        return town, build_random(town, folder, *settings)

    return build
