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
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime
from itertools import product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from prometheus_client import generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from oracle import Info

Endpoint = tuple[str, str]  # A method, and a path's pattern.

OTHER = "other"
NO_ORACLE = ""  # To Prometheus, an empty label is an absent one.
_BUCKETS_S = (1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)

# A row holds its buckets, its total time, and then a count for each status from 100.
_SUM = len(_BUCKETS_S) + 1
_STATUS = _SUM + 1 - 100
_ROW = _STATUS + 600
_RESULTS = ("refused", "switched")


def _age_s(time: str) -> float:
    """The writer's clock may be ahead of ours."""
    return max((datetime.now(UTC) - datetime.fromisoformat(time)).total_seconds(), 0.0)


class Metrics(Collector):
    """One worker's counters. Only its event loop writes them.

    Where several oracles are served, every series also has the label `oracle`.
    """

    def __init__(self, folder: Path, endpoints: Iterable[Endpoint], oracles: list[str]) -> None:
        self._folder = folder
        self._several = len(oracles) > 1
        self._infos: Mapping[str, Info] = {}
        names = [NO_ORACLE, *oracles] if self._several else [NO_ORACLE]
        series = product(sorted({*endpoints, (OTHER, OTHER)}), names)
        self._rows = {(*endpoint, name): n * _ROW for n, (endpoint, name) in enumerate(series)}
        end = len(self._rows) * _ROW
        self._reloads = {name: end + n * len(_RESULTS) for n, name in enumerate(oracles)}
        draft = folder / f"{os.getpid()}-{secrets.token_hex(4)}"
        draft.write_bytes(bytes(8 * (end + len(oracles) * len(_RESULTS))))
        with draft.rename(draft.with_suffix(".counters")).open("r+b") as file:
            self._cells = memoryview(mmap.mmap(file.fileno(), 0)).cast("d")

    def count_request(
        self, method: str, route: str, oracle: str, status: int, seconds: float
    ) -> None:
        row, cells = self._rows.get((method, route, oracle)), self._cells
        if row is None:
            row = self._rows[OTHER, OTHER, oracle]
        cells[row + bisect_left(_BUCKETS_S, seconds)] += 1
        cells[row + _SUM] += seconds
        cells[row + _STATUS + status] += 1

    def count_reload(self, oracle: str, switched: bool) -> None:
        self._cells[self._reloads[oracle] + switched] += 1

    def render(self, infos: Mapping[str, Info]) -> bytes:
        self._infos = infos
        return generate_latest(self)

    def collect(self) -> Iterator[Metric]:
        totals = np.zeros(len(self._cells))
        for table in self._folder.glob("*.counters"):
            totals += np.fromfile(table)
        yield from self._requests(totals)
        reloads = CounterMetricFamily(
            "nearest_oracle_reloads",
            "Tries of a new oracle file, by each worker.",
            labels=self._with("oracle", "result"),
        )
        for (name, start), (offset, result) in product(self._reloads.items(), enumerate(_RESULTS)):
            reloads.add_metric(self._with(name, result), totals[start + offset])
        yield reloads
        yield from self._served()
        yield from self._ages()

    def _with(self, oracle: str, *labels: str) -> list[str]:
        return [*labels, oracle] if self._several else [*labels]

    def _served(self) -> Iterator[Metric]:
        fields = "version", "method", "profile", "metric"
        served = GaugeMetricFamily(
            "nearest_oracle_info", "The oracle being served.", labels=self._with("oracle", *fields)
        )
        for name, info in self._infos.items():
            served.add_metric(self._with(name, *(getattr(info, field) for field in fields)), 1)
        yield served

    def _ages(self) -> Iterator[Metric]:
        labels = self._with("oracle")
        speeds = GaugeMetricFamily(
            "nearest_speeds_age_seconds", "Time since the last build or update.", labels=labels
        )
        feed = GaugeMetricFamily(
            "nearest_feed_age_seconds",
            "Time since the newest feed of the served speeds was written.",
            labels=labels,
        )
        for name, info in self._infos.items():
            speeds.add_metric(self._with(name), _age_s(info.speeds.updated_at or info.built_at))
            if info.speeds.feed_modified_at:
                feed.add_metric(self._with(name), _age_s(info.speeds.feed_modified_at))
        yield speeds
        yield feed

    def _requests(self, totals: NDArray[np.float64]) -> Iterator[Metric]:
        requests = CounterMetricFamily(
            "nearest_requests",
            "Requests answered.",
            labels=self._with("oracle", "method", "route", "status"),
        )
        durations = HistogramMetricFamily(
            "nearest_request_duration_seconds",
            "Time to answer a request, queueing included.",
            labels=self._with("oracle", "method", "route"),
        )
        bounds = [*(str(float(bound)) for bound in _BUCKETS_S), "+Inf"]
        for (method, route, name), start in self._rows.items():
            row = totals[start : start + _ROW]
            for status in np.flatnonzero(row[_STATUS + 100 :]) + 100:
                labels = self._with(name, method, route, str(status))
                requests.add_metric(labels, row[_STATUS + status])
            if row[:_SUM].any():
                buckets = list(zip(bounds, np.cumsum(row[:_SUM]), strict=True))
                durations.add_metric(self._with(name, method, route), buckets, row[_SUM])
        yield requests
        yield durations
