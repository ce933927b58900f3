"""The public entry to planning. The planner and its libraries load on use."""

import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Unpack

from oracle._build import path_of, table_options
from oracle._errors import BuildError, InvalidRequestError
from oracle._facade import Oracle
from oracle._plan_values import PlanReport
from oracle._values import Goal
from oracle.query.options import PlanOptions, Texts
from oracle.store.container import FilePath

_COLUMN_FLAG = re.compile(r"--column (\w+)=(NAME)?")
_FLAG = re.compile(r"(?<!\S)--(add|candidates|chart|crs|exclude|goal|label|max-cost|time-limit)\b")


def _with_keywords(message: str) -> str:
    """Reword a message that names the command's flags."""
    message = _COLUMN_FLAG.sub(
        lambda flag: f"columns={{{flag[1]!r}: {flag[2] or repr('')}}}", message
    )
    return _FLAG.sub(lambda flag: f"`{flag[1].replace('-', '_')}`", message)


def plan(
    file: FilePath | Oracle,
    demand: Any,
    output: FilePath | None = None,
    *,
    label: Texts | None = None,
    goal: Goal | None = None,
    add: int | None = None,
    candidates: Any = None,
    max_cost: float | None = None,
    time_limit: float = 30,
    chart: FilePath | None = None,
    columns: Mapping[str, str] | None = None,
    crs: str | None = None,
    progress: Callable[[str, float], None] | None = None,
    **options: Unpack[PlanOptions],
) -> PlanReport:
    """Choose where new stations should go, as `nearest plan` does, or raise an OracleError.

    `demand` and `candidates` are each a table's path, a pandas or GeoPandas frame, or "label:NAME".
    `label` names today's stations, and `time_limit` is in seconds. `output` is a table to write,
    and `chart` a map to draw. `columns` and `crs` describe the tables, as in `build`.
    """
    from oracle.tools.planning.plan import run_plan
    from oracle.tools.planning.survey import PlanRequest
    from oracle.tools.tables.points import count_tables

    opened = file if isinstance(file, Oracle) else Oracle.open(path_of(file, "file"))
    try:
        request = PlanRequest(
            demand=demand,
            labels=[label] if isinstance(label, str) else list(label or ()),
            goal=goal,
            add=add,
            candidates=candidates,
            max_cost=max_cost,
            options=options,
            time_limit_s=time_limit,
            table_options=table_options(columns, crs, count_tables(demand, candidates)),
            output=None if output is None else path_of(output, "output"),
            chart=None if chart is None else path_of(chart, "chart"),
        )
        report, rows = run_plan(opened, request, progress or (lambda stage, share: None))
    except (BuildError, InvalidRequestError) as error:
        error.args = (_with_keywords(str(error)),)
        raise
    doubts = list(map(_with_keywords, report.warnings))
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    return replace(report, warnings=doubts, table=rows.as_frame())
