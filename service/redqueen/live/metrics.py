"""Prometheus metrics. With several workers they add up through PROMETHEUS_MULTIPROC_DIR."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector

_own = CollectorRegistry()

EVENTS = Counter("redqueen_events", "Feed events by result", ["result"], registry=_own)
ACCEPTED, DUPLICATES, IGNORED = (EVENTS.labels(r) for r in ("accepted", "duplicate", "ignored"))
ALERTS = Counter("redqueen_alerts", "Alerts fired", registry=_own)
LATENESS = Histogram(
    "redqueen_alert_lateness_seconds",
    "From an alert's due time to its firing",
    buckets=(0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, 60, 3600),
    registry=_own,
)
SOCKETS = Gauge("redqueen_sockets", "Open WebSockets", multiprocess_mode="livesum", registry=_own)
WEBHOOK_ATTEMPTS = Counter("redqueen_webhook_attempts", "Webhook attempts", registry=_own)
WEBHOOK_FAILURES = Counter("redqueen_webhook_failures", "Failed webhook attempts", registry=_own)
LOOP_ERRORS = Counter(
    "redqueen_loop_errors", "Errors that a background loop outlived", registry=_own
)


class _Health(Collector):
    """Read from Redis at each scrape, so it is the same on every worker."""

    def __init__(self, overdue_by: float | None, notices: Mapping[str, int]) -> None:
        self._notices = notices
        self._overdue_by = overdue_by

    def collect(self) -> Iterator[GaugeMetricFamily]:
        up = self._overdue_by is not None
        yield GaugeMetricFamily("redqueen_redis_up", "Whether Redis answers", float(up))
        if self._overdue_by is not None:
            name = "redqueen_oldest_overdue_timer_seconds"
            yield GaugeMetricFamily(name, "How late the earliest timer is", self._overdue_by)
        standing = GaugeMetricFamily(
            "redqueen_notices", "Broadcasters with a notice", labels=["code"]
        )
        for code, count in self._notices.items():
            standing.add_metric([code], count)
        yield standing


def exposition(overdue_by: float | None, notices: Mapping[str, int]) -> bytes:
    """All metrics as text. `overdue_by` is None while Redis is away."""
    workers: Collector = _own
    if folder := os.environ.get("PROMETHEUS_MULTIPROC_DIR"):
        _forget_dead_workers(Path(folder))
        workers = MultiProcessCollector(None, folder)  # type: ignore[no-untyped-call]
    return generate_latest(workers) + generate_latest(_Health(overdue_by, notices))


def _forget_dead_workers(folder: Path) -> None:
    for file in folder.glob("gauge_livesum_*.db"):
        try:
            os.kill(int(file.stem.rpartition("_")[2]), 0)
        except OSError:
            file.unlink(missing_ok=True)
