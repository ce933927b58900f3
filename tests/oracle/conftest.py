import pytest

from tests.support.random_maps import build_random, file_name, random_map


class RandomOracles:
    """Gives (map, oracle) for a seed and build settings, building each only once."""

    def __init__(self, folder):
        self.folder, self.built = folder, {}

    def __call__(self, seed, *settings):
        if (seed, settings) not in self.built:
            town = random_map(seed)
            self.built[seed, settings] = town, build_random(town, self.folder, *settings)
        return self.built[seed, settings]

    def path(self, seed, *settings):
        return self.folder / file_name(self(seed, *settings)[0], *settings)


@pytest.fixture(scope="session")
def random_oracle(tmp_path_factory):
    return RandomOracles(tmp_path_factory.mktemp("random"))
