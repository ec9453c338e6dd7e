"""Prometheus metrics. Labels are route templates, statuses and calibrator names, so they stay bounded."""

import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

from prometheus_client import CollectorRegistry, Counter, Histogram, disable_created_metrics, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector

from ...logs import Finished
from ...service.queries import Description

SHARED_FOLDER = "PROMETHEUS_MULTIPROC_DIR"
_SECONDS = (0.0002, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10, 60)
_GAUGES: dict[str, tuple[str, Callable[[Description], float | None]]] = {
    "version": ("The served version.", lambda d: d.version.version),
    "observations": ("Pairs behind the served table.", lambda d: d.version.stop - d.version.start),
    "table_age_seconds": (
        "Time since the served table was fitted.",
        lambda d: time.time() - d.version.created_at,
    ),
    "unfitted_observations": (
        "Stored pairs that no version holds yet.",
        lambda d: d.head.stop - d.head.published,
    ),
    "pending_predictions": ("Predictions that await their outcome.", lambda d: d.head.pending),
    "scored_outcomes": ("Outcomes scored since the last calibrate.", lambda d: d.health.n_scored),
    "coverage": ("Realised coverage since the last calibrate.", lambda d: d.health.coverage),
    "coverage_upper": ("Upper end of the coverage's 95% interval.", lambda d: d.health.coverage_upper),
    "target_coverage": ("Mean of 1 - alpha over the scored intervals.", lambda d: d.health.target_coverage),
    "drift_alarm": ("1 while the drift alarm is up.", lambda d: d.health.drift.alarm),
    "drift_evidence": ("The drift detector's e-value.", lambda d: d.health.drift.evidence),
}


class Metrics:
    """One process's counters. With several workers they live in files, and a scrape adds them up."""

    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]  # several workers would have none either
        self._registry = own = CollectorRegistry()
        labels = ["method", "route"]
        self._requests = Counter("sccp_requests", "Requests answered.", [*labels, "status"], registry=own)
        self._latency = Histogram(
            "sccp_request_seconds", "Time to answer.", labels, registry=own, buckets=_SECONDS
        )
        self._fits = Histogram(
            "sccp_fit_seconds", "Time to make a table.", ["cause"], registry=own, buckets=_SECONDS
        )

    def count_requests(self, requests: Iterable[Finished]) -> None:
        """Count finished requests."""
        times: dict[tuple[str, str, int], list[float]] = defaultdict(list)
        for _, _, method, route, status, seconds in requests:
            times[method, route, status].append(seconds)
        for labels, each in times.items():
            self._requests.labels(*labels).inc(len(each))
            observe = self._latency.labels(*labels[:2]).observe
            for seconds in each:
                observe(seconds)

    def count_fit(self, cause: str, seconds: float) -> None:
        """Count a finished fit."""
        self._fits.labels(cause).observe(seconds)

    def render(self, calibrators: Sequence[Description] | None) -> bytes:
        """The text format. `calibrators` come from the database, and are None while it is down."""
        counters: Collector = self._registry
        if SHARED_FOLDER in os.environ:
            counters = MultiProcessCollector(None)  # type: ignore[no-untyped-call]
        return generate_latest(_Families([*counters.collect(), *_gauges(calibrators)]))


class _Families(Collector):
    def __init__(self, families: list[Metric]) -> None:
        self._families = families

    def collect(self) -> Iterable[Metric]:
        return self._families


def _gauges(calibrators: Sequence[Description] | None) -> Iterator[Metric]:
    yield GaugeMetricFamily("sccp_database_up", "1 if the database answers.", value=calibrators is not None)
    for name, (meaning, read) in _GAUGES.items():
        family = GaugeMetricFamily(f"sccp_{name}", meaning, labels=["calibrator"])
        for description in calibrators or ():
            if (value := read(description)) is not None:
                family.add_metric([description.head.name], value)
        yield family
