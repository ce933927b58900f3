"""House numbers in columns, since a country has tens of millions of them."""

from array import array

import numpy as np

from oracle.kernels.arrays import I32, I64

NUMBER_KEY = "addr:housenumber"
KINDS = ("node", "way", "relation", "row")  # A row is of the user's own table.
LAT, LON, NUMBER, STREET, TOWN, SUBURB, POSTCODE, KIND = range(8)


class HouseRows:
    """Each distinct text is held once, and the columns give its number. The empty one is 0."""

    def __init__(self) -> None:
        self.texts: dict[str, int] = {"": 0}
        self._cells, self._osm_id = array("i"), array("q")

    def number_of(self, text: str) -> int:
        return self.texts.setdefault(text, len(self.texts))

    def add(self, kind: str, osm_id: int, lat_e7: int, lon_e7: int, tags: dict[str, str]) -> None:
        texts = (
            tags[NUMBER_KEY],
            tags.get("addr:street") or tags.get("addr:place") or _block_of(tags),
            tags.get("addr:city", ""),
            tags.get("addr:suburb", ""),
            tags.get("addr:postcode", ""),
        )
        self._cells.extend((lat_e7, lon_e7, *map(self.number_of, texts), KINDS.index(kind)))
        self._osm_id.append(osm_id)

    def columns(self, numbered_by: "HouseRows") -> tuple[I32, I64]:
        """Return a row of cells and an id for each house, with texts as another one numbers them."""
        cells = np.array(self._cells, np.int32).reshape(-1, KIND + 1)
        renumbered = np.array([*map(numbered_by.number_of, list(self.texts))], np.int32)
        cells[:, NUMBER:KIND] = renumbered[cells[:, NUMBER:KIND]]
        return cells, np.array(self._osm_id, np.int64)


def _block_of(tags: dict[str, str]) -> str:
    """Japan numbers houses by neighbourhood and block, and not by street."""
    area = tags.get("addr:quarter", "") + tags.get("addr:neighbourhood", "")
    return f"{area} {tags.get('addr:block_number', '')}".strip() if area else ""
