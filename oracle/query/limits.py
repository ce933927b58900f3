"""The most that one question may ask."""

from oracle.query.checks import at_most

MAX_K = 100
MAX_POINTS = 10_000
MAX_CANDIDATES = 5_000
MAX_PAIRS = 5_000_000  # points x candidates
MAX_RESULTS = 100_000  # points x k
MAX_SEARCHED_RESULTS = 10_000  # points x k, with exact or avoid
MAX_LABELS = 16
MAX_EXCLUDED = 5_000
MAX_AVOIDED = 1_000
MAX_SNAP_M = 50_000
MAX_FEATURES = 50_000
MAX_COVERAGE_ROADS = 500_000  # stretches between junctions
MAX_SEARCH_STEPS = 10_000_000  # vertices expanded by all the searches of one question


def check_batch(points: int, candidates: int, k: int, searched: bool) -> None:
    """Refuse a batch that is over a limit, before any work is done."""
    at_most("the number of points", points, MAX_POINTS)
    at_most("the number of facilities", candidates, MAX_CANDIDATES, "send fewer")
    at_most("points times facilities", points * candidates, MAX_PAIRS)
    at_most("points times k", points * k, MAX_RESULTS)
    if searched:
        at_most("points times k, with exact or avoid,", points * k, MAX_SEARCHED_RESULTS)
