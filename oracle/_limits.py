"""The most that one question may ask."""

MAX_K = 100
MAX_POINTS = 10_000
MAX_CANDIDATES = 5_000
MAX_PAIRS = 5_000_000  # points x candidates
MAX_RESULTS = 100_000  # points x k
MAX_SEARCHED_RESULTS = 10_000  # points x k, with exact, avoid, a heading or details
MAX_MATRIX_SIDE = 100_000  # sources, or targets
MAX_MATRIX_CELLS = 100_000_000  # sources x targets
MAX_SENT_CELLS = 4_000_000  # sources x targets, over HTTP
MAX_TABLE_TARGETS = 1_000_000  # of `nearest matrix`
MAX_PLAN_CELLS = 50_000_000  # demand points x candidates
MAX_BANDS = 10
MAX_LABELS = 16
MAX_TERMS = 16
MAX_OFFSET = 1_000
MAX_EXCLUDED = 5_000
MAX_AVOIDED = 1_000
MAX_AREAS = 100
MAX_AREA_RADIUS_M = 20_000
MAX_AREA_CORNERS = 10_000  # of all polygons together
MAX_CLOSED_ROADS = 50_000  # stretches between junctions, in all areas together
MAX_DELAY_S = 86_400
MAX_SNAP_M = 50_000
MAX_FEATURES = 50_000
MAX_COVERAGE_ROADS = 500_000  # stretches between junctions
MAX_SEARCH_STEPS = 10_000_000  # vertices expanded by all the searches of one question
