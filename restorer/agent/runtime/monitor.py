"""Prometheus metrics, and the health and readiness checks, over HTTP."""

import contextlib
import socket
import threading
import time
from collections.abc import Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Counter, Gauge, Histogram, generate_latest

from restorer.errors import InputError

_STALLED_AFTER_S = 30.0
_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.275, 0.5, 1, 2.5, 5, 15)
_SHARES = (0.1, 0.25, 0.5, 0.75, 1, 1.1, 1.5, 2, 5)


class Metrics:
    def __init__(self) -> None:
        registry = self.registry = CollectorRegistry()
        self.plan_seconds = Histogram(
            "restorer_plan_seconds", "From a change to its plans.", ["stage"], buckets=_SECONDS, registry=registry
        )
        self.budget_used = Histogram(
            "restorer_budget_used_ratio", "Planning time over the budget.", buckets=_SHARES, registry=registry
        )
        self.messages = Counter("restorer_messages_total", "Messages received.", ["kind"], registry=registry)
        self.rejected = Counter("restorer_rejected_total", "Messages that could not be used.", registry=registry)
        self.dropped = Counter("restorer_dropped_total", "Messages past a limit of size or rate.", registry=registry)
        self.commands = Counter("restorer_commands_total", "Commands sent.", registry=registry)
        self.failures = Counter("restorer_command_failures_total", "Commands that failed.", registry=registry)
        self.data_age = Gauge("restorer_data_age_seconds", "Since the last report from the field.", registry=registry)
        self.incidents = Gauge("restorer_incidents", "Open incidents.", registry=registry)
        self.journal_ok = Gauge("restorer_journal_ok", "0 while the journal cannot be written.", registry=registry)
        self.connected = Gauge("restorer_connected", "1 while linked to the broker.", registry=registry)
        self.in_charge = Gauge("restorer_in_charge", "1 while this agent holds the lease.", registry=registry)
        self.not_ready: str | None = "starting"
        self.beat_at = time.monotonic()

    def page(self, path: str) -> tuple[int, bytes]:
        stalled = "stalled" if time.monotonic() > self.beat_at + _STALLED_AFTER_S else None
        checks = {"/healthz": stalled, "/readyz": stalled or self.not_ready}
        if path in checks:
            return (503 if checks[path] else 200), f"{checks[path] or 'ok'}\n".encode()
        return (200, generate_latest(self.registry)) if path == "/metrics" else (404, b"not found\n")


@contextlib.contextmanager
def monitoring(metrics: Metrics, address: str | None) -> Iterator[None]:
    """Serves on a thread, so that it can tell when the event loop has stalled."""
    if address is None:
        yield
        return
    host, _, port = address.rpartition(":")

    class Handler(BaseHTTPRequestHandler):
        timeout = 5

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            status, body = metrics.page(path)
            self.send_response(status)
            self.send_header("Content-Type", CONTENT_TYPE_LATEST if path == "/metrics" else "text/plain; charset=utf-8")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_: object, **__: object) -> None:
            """A line for each scrape would drown the log."""

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

    try:
        server = Server((host.strip("[]"), int(port)), Handler)
    except (OSError, OverflowError) as error:
        raise InputError(f"cannot serve metrics on {address}: {error}") from error
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), name="monitor", daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()
