"""Prometheus metrics, summed over a server's workers.

Each worker counts in a table of fixed shape, mapped from a file in the run folder, and a scrape
adds up all the tables. Those of dead workers stay, so that no counter falls. prometheus-client's
own multiprocess mode is chosen by a variable at import time, which `uvicorn app.main:app` would
not have set.
"""

import mmap
import os
import secrets
from bisect import bisect_left
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from prometheus_client import generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from oracle import Info

OTHER = "other"
ROUTES = (
    "GET /nearest",
    "POST /nearest",
    "GET /dispatch",
    "GET /route",
    "GET /distance",
    "GET /coverage",
    "GET /roads",
    "GET /labels",
    "GET /facilities",
    "GET /facilities/{id}",
    "GET /info",
    "GET /healthz",
    "GET /readyz",
    "GET /metrics",
    OTHER,
)
_BUCKETS_S = (1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)

# A route's row holds its buckets, its total time, and then a count for each status from 100.
_SUM = len(_BUCKETS_S) + 1
_STATUS = _SUM + 1 - 100
_ROW = _STATUS + 600
_ROW_OF = {route: number * _ROW for number, route in enumerate(ROUTES)}
_RELOADS = len(ROUTES) * _ROW  # refused, then switched
_CELLS = _RELOADS + 2


class Metrics:
    """One worker's counters. Only its event loop writes them."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        draft = folder / f"{os.getpid()}-{secrets.token_hex(4)}"
        draft.write_bytes(bytes(8 * _CELLS))
        with draft.rename(draft.with_suffix(".counters")).open("r+b") as file:
            self._cells = memoryview(mmap.mmap(file.fileno(), 0)).cast("d")

    def count_request(self, route: str, status: int, seconds: float) -> None:
        row, cells = _ROW_OF[route], self._cells
        cells[row + bisect_left(_BUCKETS_S, seconds)] += 1
        cells[row + _SUM] += seconds
        cells[row + _STATUS + status] += 1

    def count_reload(self, switched: bool) -> None:
        self._cells[_RELOADS + switched] += 1

    def render(self, info: Info) -> bytes:
        return generate_latest(_Scrape(self._folder, info))


class _Scrape(Collector):
    def __init__(self, folder: Path, info: Info) -> None:
        self._info = info
        self._cells = np.zeros(_CELLS)
        for table in folder.glob("*.counters"):
            self._cells += np.fromfile(table)

    def collect(self) -> Iterator[Metric]:
        yield from self._requests()
        reloads = CounterMetricFamily(
            "nearest_oracle_reloads", "New oracle files seen, once per worker.", labels=["result"]
        )
        for offset, result in enumerate(("refused", "switched")):
            reloads.add_metric([result], self._cells[_RELOADS + offset])
        yield reloads
        names = ["version", "method", "profile", "metric"]
        served = GaugeMetricFamily("nearest_oracle_info", "The oracle being served.", labels=names)
        served.add_metric([getattr(self._info, name) for name in names], 1)
        yield served

    def _requests(self) -> Iterator[Metric]:
        requests = CounterMetricFamily(
            "nearest_requests", "Requests answered.", labels=["method", "route", "status"]
        )
        durations = HistogramMetricFamily(
            "nearest_request_duration_seconds",
            "Time to answer a request, queueing included.",
            labels=["method", "route"],
        )
        bounds = [*(str(float(bound)) for bound in _BUCKETS_S), "+Inf"]
        for route, start in _ROW_OF.items():
            labels = [OTHER, OTHER] if route == OTHER else route.split()
            row = self._cells[start : start + _ROW]
            for status in np.flatnonzero(row[_STATUS + 100 :]) + 100:
                requests.add_metric([*labels, str(status)], row[_STATUS + status])
            if row[:_SUM].any():
                buckets = list(zip(bounds, np.cumsum(row[:_SUM]), strict=True))
                durations.add_metric(labels, buckets, row[_SUM])
        yield requests
        yield durations
