"""The user's own facilities, from tables."""

import unicodedata
from collections.abc import Iterable
from pathlib import PurePath

from oracle._errors import BuildError
from oracle._spelling import label_key
from oracle.maps.custom_labels import CustomLabels
from oracle.maps.extract import Tags, values_of
from oracle.maps.labels import short_names, tag_labels
from oracle.maps.model import Site
from oracle.tables.cells import parse_delay_s, read_lat_lon
from oracle.tables.table import Row, Table, cell_text

_PROBLEMS_SHOWN = 5


def list_sites(table: Table, custom: CustomLabels) -> list[Site]:
    """Return a site for every row, or raise BuildError naming the rows that are wrong."""
    if not table.roles.keys() >= {"lat", "lon"}:
        raise BuildError(f"{table.name} needs lat and lon columns")
    if "delay_s" not in table.roles:
        table.warnings += [
            f"{table.name}: column {column!r} is only a tag; name it delay_s to add it to costs"
            for column in table.columns
            if column.casefold().startswith(("delay", "turnout"))
        ]
    keys = _tag_keys(table)
    sites, problems = [], []
    for row in table.rows:
        try:
            sites.append(_site(table, row, keys, custom))
        except ValueError as error:
            problems.append(f"{table.row_word} {row.number}: {error}")
    if problems:
        more = len(problems) - _PROBLEMS_SHOWN
        rest = f" | and {more} more {table.row_word}s" if more > 0 else ""
        raise BuildError(f"{table.name} {' | '.join(problems[:_PROBLEMS_SHOWN])}{rest}")
    if not sites:
        raise BuildError(f"{table.name} lists no facilities")
    return sites


def _tag_keys(table: Table) -> dict[int, str]:
    """Name the tag of each column that has no other use."""
    used = {column for role, column in table.roles.items() if role != "node"}
    # A column such as `type` stands in for the label, but label definitions may ask for it too.
    used -= {i for i in used if table.columns[i].casefold() in ("category", "type", "kind")}
    keys: dict[int, str] = {}
    for column, header in enumerate(table.columns):
        if column not in used:
            key = _clean(header).lower() or "column"
            is_taken = key in keys.values() or key in ("column", "name")
            keys[column] = f"{key}_{column + 1}" if is_taken else key
    return keys


def _clean(text: str) -> str:
    # JSON can hold half of a surrogate pair, which no UTF-8 file or reply can.
    whole = text.encode(errors="replace").decode()
    return unicodedata.normalize("NFC", whole).replace("\xa0", " ").replace("\0", "").strip()


def _site(table: Table, row: Row, keys: dict[int, str], custom: CustomLabels) -> Site:
    lat, lon = read_lat_lon(table, row)
    has_decimal_commas = "," in table.text(row, "lat") + table.text(row, "lon")
    name = _clean(table.text(row, "name"))
    tags = {"name": name} if name else {}
    for column, key in keys.items():
        if value := _clean(cell_text(row.cells[column])):
            tags[key] = value
    labels = _labels(row.cells[table.roles["label"]] if "label" in table.roles else "", tags)
    if not (labels := custom.apply(tags, labels)):
        raise ValueError("label is empty" if "label" in table.roles else "there is no label column")
    return Site(
        id=_clean(table.text(row, "id")) or f"{PurePath(table.name).stem}/{row.number}",
        name=name or None,
        lat=lat,
        lon=lon,
        labels=tuple(labels),
        tags=tags,
        delay_s=parse_delay_s(table.text(row, "delay_s"), has_decimal_commas=has_decimal_commas),
        origin=f"{table.name} {table.row_word} {row.number}",
    )


def _labels(cell: object, tags: Tags) -> list[str]:
    texts = map(cell_text, cell if isinstance(cell, list) else [cell])
    given = [label_key(label) for text in texts for label in values_of(_clean(text))]
    names = [name for label in given if "=" in label for name in short_names(label)]
    return list(dict.fromkeys(given + names + tag_labels(tags)))


def join_sites(mapped: list[Site], listed: Iterable[Site], warnings: list[str]) -> list[Site]:
    """Put the user's facilities after the map's. One that has the id of the map's replaces it."""
    by_id = {site.id: site for site in mapped}
    for site in listed:
        earlier = by_id.pop(site.id, None)
        if earlier and earlier.origin:
            raise BuildError(f"{site.origin}: id {site.id!r} is also that of {earlier.origin}")
        if earlier:
            warnings.append(f"{site.origin} replaces the map's {site.id}")
        by_id[site.id] = site
    return list(by_id.values())
