"""A flow run's artifacts and log in Prefect."""

import hashlib
import logging
import re
import threading
from collections.abc import Mapping
from typing import Any
from uuid import UUID

from prefect import get_client
from prefect.client.schemas.actions import ArtifactCreate, ArtifactUpdate
from prefect.context import FlowRunContext
from prefect.logging.handlers import APILogHandler

from .requests import explain

log = logging.getLogger(__name__)

_PAGES = {"energies": "The table of energies and flags", "figure": "The sweep, or a lone point's convergence"}


class _RunLogHandler(APILogHandler):
    def filter(self, record: logging.LogRecord) -> bool:
        return FlowRunContext.get() is not None


_run_log_handler = _RunLogHandler()


def log_to_prefect() -> None:
    logging.getLogger("dmcflow").addHandler(_run_log_handler)


class Artifacts:
    """Made inside a flow run, and posted from any thread."""

    def __init__(self, name: str) -> None:
        context = FlowRunContext.get()
        assert context is not None and context.flow_run is not None
        self._name = name
        self._flow_run = context.flow_run.id
        self._posted: dict[str, tuple[UUID, Any]] = {}
        self._posting = threading.Lock()
        self._reachable = True

    def post(self, pages: Mapping[str, str], progress: Mapping[str, tuple[UUID | None, float]]) -> None:
        """`progress` has each stage's task run and share done. What fails is sent again the next time."""
        wanted: dict[str, dict[str, Any]] = {
            page: {"type": "markdown", "key": f"{_slug(self._name)}-{page}", "data": text, "description": _PAGES[page]}
            for page, text in pages.items()
            if text
        }
        for label, (task_run, share) in progress.items():
            fields = {"description": label, "task_run_id": task_run, "data": float(int(100 * share))}
            wanted[label] = {"type": "progress"} | fields
        with self._posting:
            try:
                with get_client(sync_client=True) as client:
                    for name, fields in wanted.items():
                        self._post(client, name, fields)
                self._reachable = True
            except Exception as error:
                if self._reachable:
                    log.warning("The run goes on, but its Prefect page is not updated. %s", explain(error))
                self._reachable = False

    def _post(self, client: Any, name: str, fields: dict[str, Any]) -> None:
        identifier, data = self._posted.get(name, (None, None))
        if identifier is None:
            identifier = client.create_artifact(ArtifactCreate(flow_run_id=self._flow_run, **fields)).id
        elif data != fields["data"]:
            client.update_artifact(identifier, ArtifactUpdate(data=fields["data"]))
        self._posted[name] = identifier, fields["data"]


def _slug(name: str) -> str:
    """Artifact keys take only lower-case letters, digits and dashes."""
    return re.sub("[^a-z0-9]+", "-", name.lower()).strip("-") or hashlib.sha256(name.encode()).hexdigest()[:8]
