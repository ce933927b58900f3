"""Facilities from a GeoDataFrame: OSMnx's features, or a list of the user's own."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas
import shapely

from oracle._errors import BuildError
from oracle.building.facilities.merging import Feature
from oracle.building.facilities.outlines import Plane, repaired
from oracle.tools.tables.fields import FACILITIES, Request
from oracle.tools.tables.geojson import feature_table
from oracle.tools.tables.table import Table, TableOptions, cell_text

_OSM_INDEXES = (["element", "id"], ["element_type", "osmid"])
_NOT_TAGS = ("nodes", "ways")  # FacilityLists that older OSMnx versions add.


def in_degrees(frame: Any) -> Any:
    """Return the frame in WGS 84, with OSMnx's index put back if it was reset."""
    try:
        frame.geometry  # noqa: B018
        frame = frame if frame.crs is None else frame.to_crs("EPSG:4326")
    except AttributeError as error:
        kind = type(frame).__name__
        raise BuildError(f"facilities must be paths or GeoDataFrames, not a {kind}") from error
    for names in _OSM_INDEXES:
        if set(names) <= set(frame.columns):
            return frame.set_index(names)
    return frame


def holds_map_features(frame: Any) -> bool:
    """Tell whether the rows are map objects, which their tags label."""
    is_own_list = {"label", "delay_s"}.intersection(str(key).casefold() for key in frame.columns)
    return list(frame.index.names) in _OSM_INDEXES and not is_own_list


def _records(frame: Any) -> Iterator[tuple[str, dict[str, object], Any]]:
    """Yield each row's id from the index, its filled cells and its shape."""
    cells = frame.drop(columns=[frame.geometry.name, *_NOT_TAGS], errors="ignore")
    keys = [str(key) for key in cells.columns]
    values = cells.to_numpy(dtype=object)
    for index, row, shape in zip(frame.index, values, frame.geometry, strict=True):
        row_id = "/".join(map(str, index)) if isinstance(index, tuple) else str(index)
        filled = {keys[column]: row[column] for column in np.flatnonzero(pandas.notna(row))}
        yield row_id, filled, None if shape is None or shape.is_empty else shape


def frame_features(frame: Any, plane: Plane) -> list[Feature]:
    features = []
    for row_id, cells, shape in _records(frame):
        if shape is not None:
            shape = repaired(np.array([shapely.transform(shape, plane.unwrap)]))[0]
        tags = {key: text for key, cell in cells.items() if (text := cell_text(cell))}
        features.append(Feature(row_id, tags, shape))
    return features


def frame_table(frame: Any, options: TableOptions) -> Table:
    features = [
        {"id": row_id, "properties": cells, "geometry": shape and shape.__geo_interface__}
        for row_id, cells, shape in _records(frame)
    ]
    # The frame is in degrees by now, whatever `crs` says of the files beside it.
    request = Request("the GeoDataFrame", FACILITIES, replace(options, crs=None))
    table = feature_table(request.name, lambda: features, request)
    table.row_word = "row"
    return table
