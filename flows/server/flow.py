"""A Prefect flow that brings its own server where there is none, and never overloads one with its parameters."""

import json
import logging
import threading
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, ParamSpec, TypeVar, cast

from prefect import Flow
from prefect.context import FlowRunContext, TaskRunContext
from prefect.settings import (
    PREFECT_API_AUTH_STRING,
    PREFECT_API_URL,
    PREFECT_UI_URL,
    get_current_settings,
    temporary_settings,
)

from ...tasks.console import log_to_console
from .start import Server, private_server

log = logging.getLogger(__name__)

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# A server refuses a flow run whose parameters take over 512 KB. It only shows them.
PARAMETER_BYTES = 50_000

# Never closed: Prefect still sends messages as the process exits, and the server ends with the process.
_until_exit = ExitStack()
_servers: list[Server] = []
_starting = threading.Lock()


class SelfServedFlow(Flow[Arguments, Result]):
    """Prefect's own temporary server would open and migrate the user's database."""

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:  # pyright: ignore[reportIncompatibleMethodOverride]
        call: Any = super().__call__
        if get_current_settings().api.url or FlowRunContext.get() or TaskRunContext.get():
            return call(*arguments, **keywords)
        server = _own_server()
        settings = {PREFECT_API_URL: f"{server.url}/api", PREFECT_UI_URL: server.url}
        with temporary_settings(settings | {PREFECT_API_AUTH_STRING: server.credentials}):
            return call(*arguments, **keywords)

    def with_options(self, **options: Any) -> Any:
        copy = super().with_options(**options)
        copy.__class__ = type(self)
        return copy

    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        return {
            key: value if len(json.dumps(value, default=str)) <= PARAMETER_BYTES else _abridged(parameters[key])
            for key, value in super().serialize_parameters(parameters).items()
        }


def self_served(**options: Any) -> Callable[[Callable[Arguments, Result]], Flow[Arguments, Result]]:
    """As Prefect's `flow` decorator."""
    return lambda function: cast(Any, SelfServedFlow)(function, **options)


def _own_server() -> Server:
    with _starting:
        if not _servers or _servers[-1].process.poll() is not None:
            log_to_console()
            server = _until_exit.enter_context(private_server())
            server.bypass_proxies()
            server.wait()
            log.info("Prefect: %s", server)
            _servers.append(server)
        return _servers[-1]


def _abridged(value: Any) -> str:
    """Studies by their names."""
    items = value if isinstance(value, list | tuple) else [value]
    names = ", ".join(str(getattr(item, "name", item)) for item in items)
    return names if len(names) <= 1000 else f"{names[:1000]}... ({len(items):,} in all)"
