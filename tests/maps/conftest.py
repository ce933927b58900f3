from functools import partial
from itertools import count

import pytest

import oracle


@pytest.fixture(scope="session")
def by_time(build_map):
    return partial(build_map, epsilon=0)


@pytest.fixture(scope="session")
def by_distance(build_map):
    return partial(build_map, epsilon=0, metric="distance")


@pytest.fixture
def open_built(tmp_path):
    """Build from any source and open the result."""
    numbers = count()

    def build(source, **options):
        path = tmp_path / f"built{next(numbers)}.oracle"
        oracle.build(source, path, **{"epsilon": 0} | options)
        return oracle.Oracle.open(path)

    return build
