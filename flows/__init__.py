"""Prefect flows and the command line. The flows load on first use, since Prefect is slow to import."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .study import run_series, run_study

__all__ = ["run_series", "run_study"]

# Prefect reads these as it is imported, and reports usage to its makers without them.
NO_TELEMETRY = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
}
os.environ.update({name: value for name, value in NO_TELEMETRY.items() if name not in os.environ})
# A flow called with no server starts a temporary one, for which 20 s is too short on a busy machine.
os.environ.setdefault("PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS", "180")


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(".study", __name__), name)
