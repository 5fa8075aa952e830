"""A web server for one page and its data. It only reads."""

import math
import secrets
import socket
import threading
import time
from collections.abc import Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from socketserver import TCPServer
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
"""With no token, a request for any other host is refused: a page has rebound its name here."""
WILDCARDS = ("0.0.0.0", "::")


class PageServer(ThreadingHTTPServer):
    """Serves the page's files and `documents`, by path, at `host` and `port` from its own thread.

    With a `token`, each path must begin with that. The page's own addresses are all relative, so it
    needs no cookie. Replace `documents` to serve new data. Creating it raises InputError if the
    address cannot be bound.
    """

    request_queue_size = 64  # a browser asks for all the page's modules at once

    def __init__(
        self, host: str, port: int, token: str | None, documents: Mapping[str, Document]
    ) -> None:
        self.token, self.documents = token, documents
        self.last_served = -math.inf
        """The monotonic time at which a document was last asked for."""
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Handler)
        except OSError as error:
            cure = "Set port in [live.view], or as host an address of this machine."
            where = f"port {port} of {host}"
            raise InputError(f"Cannot serve on {where}: {error.strerror}. {cure}") from None
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()

    def server_bind(self) -> None:
        """Bind without looking up the host's name, which can hang on a network with no DNS."""
        TCPServer.server_bind(self)

    def close(self) -> None:
        """Stop serving, and release the port."""
        self.shutdown()
        self.server_close()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """Print nothing when a request fails, which is usually a browser that has hung up."""


def page_address(host: str, port: int, token: str | None) -> str:
    """Return what to open in a browser. The machine's name stands for a wildcard `host`."""
    name = socket.gethostname() if host in WILDCARDS else f"[{host}]" if ":" in host else host
    return f"http://{name}:{port}/{token}/" if token else f"http://{name}:{port}/"


class _Handler(BaseHTTPRequestHandler):
    server: PageServer
    timeout = 10

    def do_GET(self) -> None:
        path = self._admitted_path()
        path = "/index.html" if path == "/" else path
        if path is None:
            self.send_error(HTTPStatus.FORBIDDEN, explain='Open the address after "watch at"')
        elif not path:  # relative addresses need the slash after the token
            self.send_response(HTTPStatus.FOUND)
            self.send_header("Location", f"/{self.server.token}/")
            self.end_headers()
        elif document := self.server.documents.get(path):
            self.server.last_served = time.monotonic()
            self._send(path, document())
        elif path in PAGE_FILES:
            self._send(path, PAGE_FILES[path].read_bytes())
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def log_message(self, format: str, *args: Any) -> None:
        """Log nothing, since four requests a second would drown what the nodes print."""

    def _admitted_path(self) -> str | None:
        """Return the request's path without the token, or None if the request is refused."""
        path, token = self.path.partition("?")[0], self.server.token
        if token is None:
            is_local = self.headers.get("Host", "").partition(":")[0] in ALLOWED_HOSTS
            return (path or "/") if is_local else None
        given, slash, rest = path.removeprefix("/").partition("/")
        return slash + rest if secrets.compare_digest(given.encode(), token.encode()) else None

    def _send(self, path: str, body: bytes) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", CONTENT_TYPES[Path(path).suffix])
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Content-Security-Policy", CONTENT_POLICY)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Referrer-Policy", "no-referrer")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        self.wfile.write(body)
