"""What surrounds every request: its id, access control, error responses, the log and the metrics."""

import re
import secrets
import time
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from tailcap.api.access import AccessControl
from tailcap.api.errors import response_for_exception
from tailcap.logs import log, request_id
from tailcap.store import queue
from tailcap.store.database import Database, UnavailableError

_VALID_REQUEST_ID = re.compile(r"[\w.:-]{1,100}", re.ASCII)
_LATENCY_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10, 60)
_METHODS = ("GET", "HEAD", "POST", "DELETE")


class Metrics:
    """The Prometheus metrics of this API process, and of the queue that all processes share."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._registry = registry = CollectorRegistry()
        labels = ["method", "route", "status"]
        self._requests = Counter("tailcap_requests", "Requests served.", labels, registry=registry)
        self._seconds = Histogram(
            "tailcap_request_seconds", "Time to respond.", ["route"], registry=registry, buckets=_LATENCY_BUCKETS
        )
        ProcessCollector(registry=registry)
        registry.register(self)

    def observe(self, method: str, route: str, status: int, seconds: float) -> None:
        """Count a request and its duration."""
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


class RequestMiddleware:
    """Gives each request an id, checks access, turns exceptions into responses, and logs and counts it."""

    def __init__(self, app: ASGIApp, access: AccessControl, metrics: Metrics) -> None:
        self.app = app
        self.access = access
        self.metrics = metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Handle one connection."""
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        started, headers, status = time.perf_counter(), Headers(scope=scope), 0
        given = headers.get("x-request-id", "")
        id = given if _VALID_REQUEST_ID.fullmatch(given) else secrets.token_hex(8)
        request_id.set(id)
        scope.setdefault("state", {})

        async def send_with_headers(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                added = [(b"x-request-id", id.encode()), (b"x-content-type-options", b"nosniff")]
                message["headers"] = [*message["headers"], *added]
            await send(message)

        try:
            rejection = await self.access.check(scope, headers)
            await (rejection or self.app)(scope, receive, send_with_headers)
        except Exception as error:
            if status:
                raise  # the connection is cut, so that half a download cannot pass for a whole one
            await response_for_exception(error)(scope, receive, send_with_headers)
        finally:
            # The route's pattern, and never the path or the query, which may hold names and mappings.
            route, seconds = getattr(scope.get("route"), "path", "other"), time.perf_counter() - started
            self.metrics.observe(scope["method"], route, status, seconds)
            actor = scope["state"].get("actor")
            log("request", method=scope["method"], route=route, status=status, ms=round(1000 * seconds, 1), actor=actor)
