"""The Dask scheduler that dmcflow starts: its pages need a token, and it keeps no history of finished work."""

import secrets
from importlib import import_module
from typing import Any

from distributed import Scheduler
from distributed.scheduler import DEFAULT_EXTENSIONS
from distributed.spans import SpansSchedulerExtension
from tornado.httputil import HTTPMessageDelegate, HTTPServerRequest
from tornado.routing import Router
from tornado.web import Application, ErrorHandler, RequestHandler


class _NoSpans(SpansSchedulerExtension):
    """Spans remember every submission for ever. Workers expect the extension to be there."""

    def observe_tasks(self, *_: Any, **__: Any) -> dict[Any, Any]:
        return {}

    def heartbeat(self, *_: Any, **__: Any) -> None:
        pass


class _Entrance(RequestHandler):
    """Leaves the token with the browser, for the pages' own requests."""

    def initialize(self, cookie: str, token: str) -> None:
        self.set_cookie(cookie, token, httponly=True, samesite="Lax")

    def get(self) -> None:
        self.redirect("/status")


class _Gate(Router):
    """Stands before all of a scheduler's routes. The dashboard is slow to import, so the first visit adds it."""

    def __init__(self, scheduler: Scheduler, token: str) -> None:
        self._scheduler, self._token = scheduler, token
        self._cookie = f"dmcflow-dask-{scheduler.http_server.port}"  # browsers do not keep cookies apart by port
        self._own = Application(log_function=lambda _: None)
        self._visited = False

    def find_handler(self, request: HTTPServerRequest, **keywords: Any) -> HTTPMessageDelegate | None:
        if self._accepts(request.query_arguments.get("token", [b""])[0]):
            return self._own.get_handler_delegate(request, _Entrance, {"cookie": self._cookie, "token": self._token})
        cookie = request.cookies.get(self._cookie)
        if cookie is None or not self._accepts(cookie.value.encode()):
            return self._own.get_handler_delegate(request, ErrorHandler, {"status_code": 403})
        pages = self._scheduler.http_application
        if not self._visited:
            self._visited = True
            dashboard = import_module("distributed.dashboard.scheduler")
            dashboard.connect(pages, self._scheduler.http_server, self._scheduler)
        return pages.find_handler(request, **keywords)

    def _accepts(self, given: bytes) -> bool:
        return secrets.compare_digest(given, self._token.encode())


class PrivateScheduler(Scheduler):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options, dashboard=False, extensions=DEFAULT_EXTENSIONS | {"spans": _NoSpans})
        self.token = secrets.token_urlsafe()
        self.http_server.request_callback = _Gate(self, self.token)
