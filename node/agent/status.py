"""Serves /healthz and /metrics. Only --status imports this, since it takes several MiB."""

from __future__ import annotations

import socket
import socketserver
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from prometheus_client import CollectorRegistry, MetricsHandler, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from polyconsensus.node.agent.place import cannot_listen, own_address, shown

# In the order of an audit's fields. Prometheus keeps the endings _count and _sum for its histograms.
AUDIT_GAUGES = {
    "audit_agents": "The agents that the latest audit counted.",
    "audit_sum_of_readings": "The sum of their readings.",
    "audit_mean": "The mean of their readings.",
    "audit_lowest": "The lowest of their readings.",
    "audit_highest": "The highest of their readings.",
    "audit_error": "How far the worst estimate was from the mean.",
    "audit_age_seconds": "The time since this agent gave its reading to that audit.",
}
_GAUGES = {
    "healthy": "1 while /healthz succeeds.",
    "neighbours": "The peers that count in the estimate.",
    "reading": "This agent's latest reading.",
    "reading_age_seconds": "The time since that reading came.",
    "estimate": "This agent's estimate.",
    **AUDIT_GAUGES,
}
_COUNTERS = {
    "datagram_bytes": ("direction", "The bytes of UDP payload."),
    "dropped_datagrams": ("cause", "The datagrams that came and were not used."),
    "input_lines": ("outcome", "The readings that were accepted, and the lines that were ignored."),
}


class Report(NamedTuple):
    problems: list[str]
    gauges: Mapping[str, Any]  # each a number, or one for each column. None gives no sample
    counters: Mapping[str, Mapping[str, int]]  # each by the value of its label


class StatusServer(socketserver.ThreadingTCPServer, Collector):
    """Serves from threads of its own until it is closed. Raises SetupError if it cannot listen."""

    allow_reuse_address = daemon_threads = True

    def __init__(self, text: str, report: Callable[[], Report]) -> None:
        self.report = report
        registry = CollectorRegistry()
        registry.register(self)
        ProcessCollector(registry=registry)
        try:
            own = own_address("--status", text)
            self.address_family = socket.AF_INET6 if ":" in own[0] else socket.AF_INET
            super().__init__(own, _Handler.factory(registry))
        except OSError as error:
            raise cannot_listen(text, error) from None
        self.address = shown(self.socket.getsockname())
        threading.Thread(target=self.serve_forever, name="polyconsensus status", daemon=True).start()

    def collect(self) -> Iterable[Metric]:
        problems, gauges, counters = self.report()
        for name, value in {"healthy": not problems, **gauges}.items():
            gauge = GaugeMetricFamily(f"polyconsensus_{name}", _GAUGES[name])
            for column, number in enumerate(numbers := list(_flat(value)), 1):
                gauge.add_sample(gauge.name, {"column": str(column)} if len(numbers) > 1 else {}, number)
            yield gauge
        for name, (label, meaning) in _COUNTERS.items():
            counter = CounterMetricFamily(f"polyconsensus_{name}", meaning, labels=[label])
            for labelled, count in counters[name].items():
                counter.add_metric([labelled], count)
            yield counter

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def handle_error(self, request: object, client_address: object) -> None:
        """Says nothing, since a client that hangs up early is no fault of the agent's."""


class _Handler(MetricsHandler):
    server: StatusServer
    timeout = 5  # seconds, after which a silent client loses its thread

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if path == "/metrics":
            return super().do_GET()
        code, lines = 404, ["there are only /healthz and /metrics"]
        if path == "/healthz":
            code, lines = (503, problems) if (problems := self.server.report().problems) else (200, ["ok"])
        self.send_response(code)
        self.send_header("Content-Type", "text/plain; charset=utf-8")
        self.end_headers()
        self.wfile.write("".join(f"{line}\n" for line in lines).encode())
        return None


def _flat(value: Any) -> Iterator[float]:
    if isinstance(value, list | tuple):
        for item in value:
            yield from _flat(item)
    elif value is not None:
        yield float(value)
