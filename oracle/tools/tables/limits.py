"""The most that a table may hold. Each limit is far above what real files need."""

MAX_ROW_CHARS = 32_000_000  # Also of one cell, one line or one feature.
MAX_COLUMNS = 16_384  # As in Excel.
MAX_DEPTH = 64  # Of JSON, XML, and shapes within shapes.
MAX_CRS_CHARS = 100_000

# A packed file may unpack to the larger of these two, and never to more than the third.
UNPACKED_BYTES = 32_000_000
UNPACKED_RATIO = 100
MAX_UNPACKED_BYTES = 8_000_000_000
PADDED_FACTOR = 8  # Multiplies the first two for Shapefiles and Parquet, which compress very well.

# A table is read in blocks of rows, and a block ends at the first of these.
BLOCK_ROWS = 8_192
BLOCK_CHARS = 1 << 18
BLOCK_CELLS = 1 << 18
