"""A small HTTP server for /metrics and /ready."""

import socket
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import NamedTuple

from cellgauge_services.runtime.settings import StartError, host_and_port

PROMETHEUS_TEXT = "text/plain; version=0.0.4; charset=utf-8"
CLIENT_TIMEOUT_S = 10
STOP_POLL_S = 0.2


class Page(NamedTuple):
    body: bytes
    content_type: str = PROMETHEUS_TEXT
    status: HTTPStatus = HTTPStatus.OK


@contextmanager
def serve_pages(host: str, port: int, pages: Mapping[str, Callable[[], Page]]) -> Iterator[int]:
    """Answer GET for the given paths, in the background. Yields the port."""
    missing = Page(f"try {' or '.join(pages)}\n".encode(), "text/plain", HTTPStatus.NOT_FOUND)

    class Handler(BaseHTTPRequestHandler):
        timeout = CLIENT_TIMEOUT_S

        def handle(self) -> None:
            with suppress(ConnectionError):
                super().handle()

        def do_GET(self) -> None:
            page = pages.get(self.path.partition("?")[0], lambda: missing)()
            self.send_response(page.status)
            self.send_header("Content-Type", page.content_type)
            self.send_header("Content-Length", str(len(page.body)))
            self.end_headers()
            self.wfile.write(page.body)

        def log_message(self, format: str, *args: object) -> None:
            """Scrapes are not worth a line each."""

    class Listener(ThreadingTCPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        allow_reuse_address = True
        daemon_threads = True

    try:
        listener = Listener((host, port), Handler)
    except OSError as error:
        raise StartError(
            f"cannot listen on {host_and_port(host, port)}: {error.strerror}; "
            "choose another --metrics-port"
        ) from None
    with listener:
        threading.Thread(target=listener.serve_forever, args=(STOP_POLL_S,), daemon=True).start()
        try:
            yield listener.server_address[1]
        finally:
            listener.shutdown()
