"""Reads the user's own address points."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from oracle.building.osm.houses import NUMBER_KEY, HouseRows
from oracle.graph.geo import E7
from oracle.tools.tables.fields import Fields
from oracle.tools.tables.points import read_point_columns, rows_error
from oracle.tools.tables.reader import open_table
from oracle.tools.tables.table import TableError, TableOptions, cells_of, texts_of

ADDRESS_POINTS = Fields(("number street lat lon",), "town postcode", max_rows=100_000_000)
_TAGS = {
    "number": NUMBER_KEY,
    "street": "addr:street",
    "town": "addr:city",
    "postcode": "addr:postcode",
}


@dataclass(frozen=True)
class OwnAddresses:
    houses: HouseRows = field(default_factory=HouseRows)
    warnings: list[str] = field(default_factory=list)


def read_address_points(paths: Sequence[Path], options: TableOptions) -> OwnAddresses:
    """A row whose position cannot be read raises TableError."""
    houses = HouseRows()
    warnings: list[str] = []
    for path in paths:
        with open_table(path, options, ADDRESS_POINTS) as table:
            roles = [role for role in _TAGS if role in table.roles]
            keys, problems = [_TAGS[role] for role in roles], []
            added = incomplete = 0
            for block in table.blocks:
                points = read_point_columns(table, block)
                problems += [
                    f"{table.row_word} {block.numbers[row]}: {problem}"
                    for row, problem in points.problems.items()
                ]
                if problems:
                    continue
                texts = (texts_of(cells_of(block.columns[table.roles[role]])) for role in roles)
                for lat, lon, *cells in zip(
                    points.lat.tolist(), points.lon.tolist(), *texts, strict=True
                ):
                    if cells[0] and cells[1]:
                        tags = dict(zip(keys, cells, strict=True))
                        houses.add("row", 0, round(lat * E7), round(lon * E7), tags)
                        added += 1
                    else:
                        incomplete += 1
            if problems:
                raise rows_error(table, problems)
            if not added:
                raise TableError(f"{table.name} lists no address with a number and a street")
            warnings += table.warnings
            if incomplete:
                warnings.append(
                    f"{table.name}: rows without a number or a street were left out: {incomplete:,}"
                )
    return OwnAddresses(houses, warnings)
