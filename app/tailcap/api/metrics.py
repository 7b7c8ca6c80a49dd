"""The Prometheus metrics."""

import logging
import os
from collections.abc import Iterator
from pathlib import Path

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.multiprocess import MultiProcessCollector

from tailcap.logs import log
from tailcap.store import queue
from tailcap.store.database import Database, UnavailableError

_LATENCY_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10, 60)
_METHODS = ("GET", "HEAD", "POST", "DELETE")
_FILE_BYTES = 2**20  # about three times what all routes need


class Metrics:
    """The Prometheus metrics of the API processes behind one port, and of the queue that all machines share."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._registry = registry = CollectorRegistry()
        labels = ["method", "route", "status"]
        shared = os.environ.get("PROMETHEUS_MULTIPROC_DIR")
        self._is_counting = shared is None or _allocate_files(Path(shared))
        if shared:
            MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
        own = None if shared else registry
        self._requests = Counter("tailcap_requests", "Requests served.", labels, registry=own)
        self._seconds = Histogram(
            "tailcap_request_seconds", "Time to respond.", ["route"], registry=own, buckets=_LATENCY_BUCKETS
        )
        ProcessCollector(registry=registry)
        registry.register(self)

    def observe(self, method: str, route: str, status: int, seconds: float) -> None:
        """Count a request and its duration."""
        if self._is_counting:
            self._requests.labels(method if method in _METHODS else "other", route, status).inc()
            self._seconds.labels(route).observe(seconds)

    def render(self) -> bytes:
        """Return all metrics in Prometheus's text format."""
        return generate_latest(self._registry)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        """Yield the gauges that come from the database. Prometheus calls this at each scrape."""
        try:
            with self._database.read() as connection:
                lengths, workers = queue.count_unfinished(connection), queue.count_live_workers(connection)
        except UnavailableError:
            lengths = None
        yield GaugeMetricFamily("tailcap_database_up", "Whether the database responds.", lengths is not None)
        if lengths is not None:
            yield GaugeMetricFamily("tailcap_workers", "Live workers.", workers)
            runs = GaugeMetricFamily("tailcap_runs", "Runs that have not ended.", labels=["status"])
            for status, count in lengths.items():
                runs.add_metric([status], count)
            yield runs


def _allocate_files(folder: Path) -> bool:
    """Write this process's metrics files in full, and return whether there was room.

    Prometheus's client would map sparse files, and touching a new page of one on a full disk kills the process.
    """
    try:
        for kind in ("counter", "histogram"):
            with (folder / f"{kind}_{os.getpid()}.db").open("ab") as file:
                file.write(bytes(max(_FILE_BYTES - file.tell(), 0)))
    except OSError as error:
        log("metrics_not_counted", logging.WARNING, error=error)
        return False
    return True
