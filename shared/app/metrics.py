"""What a replica counts and times. No label takes its value from a peer's text."""

import os
from functools import cache
from http import HTTPStatus
from time import perf_counter

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware
from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.metrics import disable_created_metrics
from prometheus_client.multiprocess import MultiProcessCollector

from shared.app.partner_metrics import PartnerMetrics
from shared.io.stages import Stage
from shared.sbi.message import Request, Response, Transport
from shared.sbi.operation_names import operation_of

# prometheus_client reads it on import, and then keeps every value in a file in that folder.
SHARED_FOLDER = "PROMETHEUS_MULTIPROC_DIR"

_STATUSES = {None: "no_answer"} | {status.value: str(status.value) for status in HTTPStatus}
_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10)


class Metrics:
    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        own = self._registry = CollectorRegistry()
        events = Counter("pcf_events", "Events, as the log names them.", ["event"], registry=own)
        requests = Counter(
            "pcf_requests",
            "SBI requests, received (in) and sent (out).",
            ["direction", "operation", "status"],
            registry=own,
        )
        durations = Histogram(
            "pcf_request_duration_seconds",
            "From an SBI request to its answer.",
            ["direction", "operation"],
            buckets=_BUCKETS,
            registry=own,
        )
        self.partners = PartnerMetrics(own)
        self._events = cache(events.labels)
        self._requests = cache(requests.labels)
        self._durations = cache(durations.labels)
        if folder := os.environ.get(SHARED_FOLDER):
            self._registry = CollectorRegistry()
            MultiProcessCollector(self._registry, folder)  # type: ignore[no-untyped-call]

    def text(self) -> bytes:
        """The metrics of all workers together, in Prometheus's text format."""
        return generate_latest(self._registry)

    def count_event(self, event: str) -> None:
        self._events(event).inc()

    def count_request(
        self, direction: str, method: str, uri: str, status: int | None, seconds: float
    ) -> None:
        operation = operation_of(method, uri)
        self._requests(direction, operation, _STATUSES.get(status, "other")).inc()
        self._durations(direction, operation).observe(seconds)

    def middleware(self) -> Middleware:
        """Counts requests to us. It must be the outermost, to see errors as responses."""
        count = Stage(self.count_request)

        @web.middleware
        async def measure(request: web.Request, handler: Handler) -> web.StreamResponse:
            start = perf_counter()
            response = await handler(request)
            path = request.rel_url.raw_path
            count("in", request.method, path, response.status, perf_counter() - start)
            return response

        return measure


class MeasuredTransport:
    def __init__(self, transport: Transport, metrics: Metrics) -> None:
        self._transport = transport
        self._count = Stage(metrics.count_request)

    async def send(self, request: Request, timeout: float) -> Response:
        start, status = perf_counter(), None
        try:
            response = await self._transport.send(request, timeout)
            status = response.status
            return response
        finally:
            seconds = perf_counter() - start
            self._count("out", request.method, request.uri, status, seconds)
