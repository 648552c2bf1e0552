"""Serving the live page on loopback, to those who know its address."""

import secrets
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any
from urllib.parse import unquote

from ..periodic import in_background

Pages = Callable[[str], bytes | None]  # by the path after the token

# The page asks every second. A browser that has asked this lately is still watching.
_WATCHING_SECONDS, _FAREWELL_SECONDS = 3.0, 1.5


class PageServer(ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, pages: Pages) -> None:
        super().__init__(("127.0.0.1", 0), _PageRequest)
        self.pages = pages
        self.token = secrets.token_urlsafe(18)
        self.address = f"http://127.0.0.1:{self.server_address[1]}/{self.token}/"
        self.asked = -_WATCHING_SECONDS
        self.answered = threading.Condition()
        in_background(lambda: self.serve_forever(0.1))

    def close(self) -> None:
        """Once a browser that is watching has been given the last state."""
        now = time.monotonic()
        with self.answered:
            if now - self.asked < _WATCHING_SECONDS:
                self.answered.wait_for(lambda: self.asked > now, _FAREWELL_SECONDS)
        self.shutdown()
        self.server_close()


class _PageRequest(BaseHTTPRequestHandler):
    timeout = 30

    def handle(self) -> None:
        with suppress(OSError, ValueError):  # the browser has gone
            super().handle()

    def do_GET(self) -> None:
        server: Any = self.server
        began = time.monotonic()
        token, slash, path = self.path.partition("?")[0].removeprefix("/").partition("/")
        known = secrets.compare_digest(token.encode(), server.token.encode())
        if known and not slash:  # the page's links are relative
            self._answer(302, b"", Location=f"/{token}/")
        elif not known:
            self._answer(403, b"Use the whole address that the run printed.")
        elif (page := server.pages(unquote(path))) is None:
            self._answer(404, b"There is no such page yet.")
        else:
            self._answer(200, page)
            with server.answered:
                server.asked = began
                server.answered.notify_all()

    def _answer(self, status: int, body: bytes, **headers: str) -> None:
        self.send_response(status)
        always = {
            "Content-Type": "text/html; charset=utf-8",
            "Content-Length": str(len(body)),
            "Cache-Control": "no-store",
        }
        for name, value in (always | headers).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *arguments: Any) -> None:
        pass
