"""The user's own facilities, from tables."""

import os
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath

from oracle._errors import BuildError
from oracle._limits import MAX_DELAY_S
from oracle._spelling import label_key
from oracle.building.facilities.custom_labels import CustomLabels, read_custom_labels
from oracle.building.facilities.labels import kind_labels, tag_labels
from oracle.building.facilities.sites import OwnData, Site
from oracle.building.osm.extract import Tags, values_of
from oracle.store.schedules import is_readable
from oracle.tools.tables.cells import parse_delay_s, read_lat_lon, unit_s
from oracle.tools.tables.points import rows_error
from oracle.tools.tables.reader import open_table
from oracle.tools.tables.table import Row, Table, TableOptions, cell_text

_REMEDY = "--facility-label LABEL (from Python, facility_label)"
_HOURS = "opening_hours"
_WITH_UNIT = re.compile(r"(.{0,40}?\d) ?([a-z]{1,8})\.?", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class ListOptions:
    """What the user says about all the lists."""

    label: str | None = None  # For rows that have none.
    table: TableOptions | None = None


def read_own_data(
    labels: str | os.PathLike[str] | None, facilities: Sequence[object], options: ListOptions
) -> OwnData:
    """Read a label file, and lists that are paths or GeoDataFrames."""
    custom = CustomLabels() if labels is None else read_custom_labels(Path(labels))
    return read_lists(facilities, custom, options)


def read_lists(facilities: Sequence[object], custom: CustomLabels, options: ListOptions) -> OwnData:
    label = options.label
    if label is not None and not (isinstance(label, str) and _split_labels(label)):
        raise BuildError(f"--facility-label must be a label such as depot, not {label!r}")
    own = OwnData(custom)
    for source in facilities if isinstance(facilities, list | tuple) else [facilities]:
        if isinstance(source, str | os.PathLike):
            with open_table(Path(source), options.table) as table:
                own.lists.append((table.name, list_sites(table, custom, label)))
        else:
            from oracle.building.facilities import frames

            frame = frames.in_degrees(source)
            if frames.holds_map_features(frame) or frame.empty:
                own.map_frames += [] if frame.empty else [frame]
                continue
            table = frames.frame_table(frame, options.table)
            own.lists.append((table.name, list_sites(table, custom, label)))
        own.warnings += table.warnings
    if label is not None and not own.lists:
        raise BuildError("--facility-label is for the rows of --facilities, and no list was given")
    _check_ids([site for _, sites in own.lists for site in sites])
    return own


def _check_ids(sites: list[Site]) -> None:
    by_id: dict[str, Site] = {}
    for site in sites:
        if (earlier := by_id.setdefault(site.id, site)) is not site:
            raise BuildError(f"{site.origin}: id {site.id!r} is also that of {earlier.origin}")


def list_sites(table: Table, custom: CustomLabels, default_label: str | None = None) -> list[Site]:
    """Return a site for every row, or raise BuildError naming the rows that are wrong."""
    keys, default_labels = _tag_keys(table), _split_labels(default_label or "")
    sites, problems, unlabelled, bad_hours = [], [], [], []
    for row in table.rows:
        try:
            site = _site(table, row, keys, default_labels)
        except ValueError as error:
            problems.append(f"{table.row_word} {row.number}: {error}")
            continue
        sites.append(site)
        if not (site.labels or custom.apply(site.tags, tag_labels(site.tags))):
            unlabelled.append(row.number)
        if _HOURS in site.tags and not is_readable(site.tags[_HOURS]):
            bad_hours.append(row.number)
    if problems:
        raise rows_error(table, problems)
    if not sites:
        raise BuildError(f"{table.name} lists no facilities")
    if unlabelled and "label" not in table.roles:
        raise BuildError(f"{table.name} has no label column; add one, or give {_REMEDY}")
    if unlabelled:
        raise BuildError(f"{_rows(table, unlabelled)}: label is empty; fill it, or give {_REMEDY}")
    table.warnings += _warnings(table, bad_hours)
    return sites


def _rows(table: Table, numbers: list[int]) -> str:
    others = f" and {len(numbers) - 1:,} more" if len(numbers) > 1 else ""
    return f"{table.name} {table.row_word} {numbers[0]}{others}"


def _warnings(table: Table, bad_hours: list[int]) -> list[str]:
    warnings = [
        f"{table.name}: column {column!r} is only a tag; name it delay_s to add it to costs"
        for column in table.columns
        if "delay_s" not in table.roles and column.casefold().startswith(("delay", "turnout"))
    ]
    if bad_hours:
        warnings.append(
            f"{_rows(table, bad_hours)}: the opening hours cannot be read, and count as unknown; "
            "write them like Mo-Fr 08:00-18:00; Sa 09:00-13:00"
        )
    return warnings


def _tag_keys(table: Table) -> dict[int, str]:
    """Name the tag of each column that has no other use."""
    used = set(table.roles.values())
    # A column such as `type` stands in for the label, but label definitions may ask for it too.
    used -= {i for i in used if table.columns[i].casefold() in ("category", "type", "kind")}
    keys = {table.roles[_HOURS]: _HOURS} if _HOURS in table.roles else {}
    for column, header in enumerate(table.columns):
        if column not in used:
            key = _clean(header).lower() or "column"
            is_taken = key in keys.values() or key in ("column", "name")
            keys[column] = f"{key}_{column + 1}" if is_taken else key
    return dict(sorted(keys.items()))


def _clean(text: str) -> str:
    # JSON can hold half of a surrogate pair, which no UTF-8 file or reply can.
    whole = text.encode(errors="replace").decode()
    return unicodedata.normalize("NFC", whole).replace("\xa0", " ").replace("\0", "").strip()


def _site(table: Table, row: Row, keys: dict[int, str], default_labels: list[str]) -> Site:
    lat, lon = read_lat_lon(table, row)
    name = _clean(table.text(row, "name"))
    tags: Tags = {"name": name} if name else {}
    for column, key in keys.items():
        if value := _clean(cell_text(row.cells[column])):
            tags[key] = value
    cell = row.cells[table.roles["label"]] if "label" in table.roles else ""
    texts = map(cell_text, cell if isinstance(cell, list) else [cell])
    labels = [label for text in texts for label in _split_labels(text)]
    return Site(
        id=_clean(table.text(row, "id")) or f"{PurePath(table.name).stem}/{row.number}",
        name=name or None,
        lat=lat,
        lon=lon,
        labels=tuple(dict.fromkeys(labels if labels or kind_labels(tags) else default_labels)),
        tags=tags,
        delay_s=_delay_s(table, row),
        origin=f"{table.name} {table.row_word} {row.number}",
    )


def _split_labels(text: str) -> list[str]:
    labels = []
    for part in values_of(re.sub(r"[|\n]", ";", _clean(text))):
        # A brand's name may hold a comma.
        is_brand = label_key(part).startswith("brand=") and part.count("=") == 1
        labels += [part] if is_brand else part.split(",")
    return [key for label in labels if (key := label_key(label))]


def _delay_s(table: Table, row: Row) -> float:
    """Read a delay in the unit that its cell names, or else its header, or else in seconds."""
    text = number = table.text(row, "delay_s")
    unit = unit_s(table.header("delay_s"))
    if (match := _WITH_UNIT.fullmatch(text)) and unit_s(match[2]) != 1:
        number, unit = match[1], unit_s(match[2])
    elif match:
        unit = 1  # Seconds, or something that is refused next.
    lat, lon = table.text(row, "lat"), table.text(row, "lon")
    has_decimal_commas = table.roles["lat"] != table.roles["lon"] and "," in lat + lon
    delay_s = unit * parse_delay_s(number, has_decimal_commas=has_decimal_commas)
    if delay_s > MAX_DELAY_S:
        raise ValueError(f"delay_s {text[:60]!r} is {delay_s:,.0f} s; the limit is {MAX_DELAY_S}")
    return delay_s
