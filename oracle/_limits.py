"""The most that one question may ask."""

MAX_K = 100
MAX_POINTS = 10_000
MAX_CANDIDATES = 5_000
MAX_PAIRS = 5_000_000  # points x candidates
MAX_RESULTS = 100_000  # points x k
MAX_SEARCHED_RESULTS = 10_000  # points x k, with exact or avoid
MAX_LABELS = 16
MAX_EXCLUDED = 5_000
MAX_AVOIDED = 1_000
MAX_DELAY_S = 86_400
MAX_SNAP_M = 50_000
MAX_FEATURES = 50_000
MAX_COVERAGE_ROADS = 500_000  # stretches between junctions
MAX_SEARCH_STEPS = 10_000_000  # vertices expanded by all the searches of one question
