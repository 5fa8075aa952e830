"""A web server for one page and its data. It only reads, and only on loopback."""

import threading
from collections.abc import Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

from nodes.view.documents import Document
from online_wiener.core.errors import InputError

PAGE_FOLDER = Path(__file__).parent / "page"
CONTENT_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".json": "application/json; charset=utf-8",
    ".bin": "application/octet-stream",
}
PAGE_FILES = {
    f"/{file.name}": file for file in PAGE_FOLDER.iterdir() if file.suffix in CONTENT_TYPES
}
CONTENT_POLICY = "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'"
ALLOWED_HOSTS = ("127.0.0.1", "localhost")
"""A request for any other host is refused: it comes from a page that has rebound its name here."""


class PageServer(ThreadingHTTPServer):
    """Serves the page's files and `documents`, by path, on a loopback `port` from its own thread.

    Replace `documents` to serve new data. Creating it raises InputError if the port cannot be
    bound.
    """

    request_queue_size = 64  # a browser asks for all the page's modules at once

    def __init__(self, port: int, documents: Mapping[str, Document]) -> None:
        self.documents = documents
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except OSError as error:
            cure = "Set port in [live.view]."
            raise InputError(f"Cannot serve on port {port}: {error.strerror}. {cure}") from None
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()

    def close(self) -> None:
        """Stop serving, and release the port."""
        self.shutdown()
        self.server_close()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """Print nothing when a request fails, which is usually a browser that has hung up."""


class _Handler(BaseHTTPRequestHandler):
    server: PageServer
    timeout = 10

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        path = "/index.html" if path == "/" else path
        if self.headers.get("Host", "").partition(":")[0] not in ALLOWED_HOSTS:
            self.send_error(HTTPStatus.FORBIDDEN)
        elif document := self.server.documents.get(path):
            self._send(path, document())
        elif path in PAGE_FILES:
            self._send(path, PAGE_FILES[path].read_bytes())
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def log_message(self, format: str, *args: Any) -> None:
        """Log nothing, since four requests a second would drown what the nodes print."""

    def _send(self, path: str, body: bytes) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", CONTENT_TYPES[Path(path).suffix])
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Content-Security-Policy", CONTENT_POLICY)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        self.wfile.write(body)
