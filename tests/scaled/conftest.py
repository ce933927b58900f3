import pytest

from tests.scaled.cases import make_case

SLOW = pytest.mark.slow
CASES = [pytest.param(("plane", 1, 0.5), marks=pytest.mark.kernels), ("rough", 1, 0.2)]
CASES += [
    pytest.param((kind, seed, epsilon), marks=SLOW)
    for kind in ("plane", "rough")
    for seed, epsilon in enumerate((0.5, 0.5, 0.25, 0.1, 0.1, 0.02), start=2)
]


@pytest.fixture(params=CASES, ids=lambda settings: "-".join(map(str, settings)))
def case(request):
    """A failure's test id holds the kind of map, its seed and epsilon."""
    return make_case(*request.param)
