"""Answers a pandas frame."""

import re
import sys
import warnings
from typing import Any

import numpy as np
import pyarrow as pa

from oracle._errors import InvalidRequestError
from oracle.tools.batch.nearest import Asker, named_apart
from oracle.tools.tables.fields import POINTS, Request
from oracle.tools.tables.frames import check_frame, read_frame
from oracle.tools.tables.output.arrow import arrow_array
from oracle.tools.tables.output.columns import Column, Values
from oracle.tools.tables.points import PLACING_ROLES, read_point_columns
from oracle.tools.tables.reader import completed
from oracle.tools.tables.table import TableError

_FLAG_ADVICE = re.compile(r"[;,] [\w ]+ --column \w+=NAME")
_DTYPES = {"text": "str", "number": "float64", "integer": "Int64", "boolean": "boolean"}


def answer_frame(asker: Asker, frame: Any) -> Any:
    request = Request("the frame", POINTS._replace(max_rows=sys.maxsize))
    try:
        check_frame(frame, request.name)
        table = completed(read_frame(request, frame, PLACING_ROLES), request)
    except TableError as error:
        raise InvalidRequestError(_FLAG_ADVICE.sub("", str(error))) from None
    for warning in table.warnings + asker.warnings:
        warnings.warn(_FLAG_ADVICE.sub("", warning), stacklevel=3)
    parts = list(asker.answers(read_point_columns(table, next(table.blocks))))
    result = frame.take(np.concatenate([part.source for part in parts]))
    added = asker.columns("heading" in table.roles, table.is_by_address)
    for index, column in enumerate(named_apart(list(map(str, frame.columns)), added)):
        result[column.name] = _joined(column, [part.columns[index] for part in parts])
    return result


def _joined(column: Column, parts: list[Values]) -> Any:
    joined = pa.chunked_array([arrow_array(values, column) for values in parts])
    return joined.to_pandas().astype(_DTYPES[column.kind]).array
