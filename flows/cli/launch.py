"""`dmcflow run`: start the server and the workers side by side, run the flow, and leave nothing behind."""

import gc
import logging
import os
import signal
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from typing import Any

from ...pipeline.errors import InputError, RunError
from ...tasks.machine import loading
from ...tasks.periodic import in_background
from ..server.profile import users_server, without_password
from ..server.start import private_server

log = logging.getLogger(__name__)


def quieten_prefect() -> None:
    """Its messages still reach its web page; on the terminal they would repeat ours, with tracebacks."""
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    os.environ.setdefault("PREFECT_LOGGING_INTERNAL_LEVEL", "CRITICAL")
    logging.raiseExceptions = False  # or each line that cannot be sent to the server is reported


def import_prefect() -> None:
    """It reads its settings as it is imported, also from files in the working directory."""
    try:
        import_module("prefect.context")
    except ValueError as error:
        raise InputError(
            f"Prefect cannot read its settings: {' '.join(str(error).split())[:300]}. Look in the PREFECT_ variables, "
            "your profile, and prefect.toml, pyproject.toml and .env in this folder."
        ) from None


def launch(sources: Sequence[str], out: Path | None, max_minutes: float | None, **where: Any) -> None:
    """`where` holds the flows' `workers`, `scheduler` and `cluster`.

    The server takes longest to start, so it goes first. The workers are forked as soon as this process has imported
    what they need, and one of them compiles the kernel while it imports the rest.
    """
    with ExitStack() as stack:
        with loading():
            server = None if users_server() else stack.enter_context(private_server())

            from ...pipeline.study import load_series
            from ...tasks.cluster.file import choose_cluster

            gc.enable()  # reading a long series makes garbage
            studies = load_series(sources)
            gc.disable()
            cluster = choose_cluster(where["workers"], where["scheduler"], where["cluster"])

            from ...pipeline.store.disk.lock import lock_folder
            from ...pipeline.store.writing import open_store
            from ...tasks.cluster.start import forked_workers, open_cluster
            from ...tasks.monitor.watch import open_watch
            from ..folders import default_folder

            forked = stack.enter_context(forked_workers(cluster))
            series = len(studies) > 1
            out = default_folder(sources, studies) if out is None else out.expanduser()
            stack.enter_context(lock_folder(out) if series else open_store(out))
            watch = stack.enter_context(open_watch(studies, out, series, max_minutes))
            quieten_prefect()
            if server:
                server.direct_clients_here()
            log.info("Prefect: %s", server or without_password(os.environ["PREFECT_API_URL"]))
            watch.workers = stack.enter_context(open_cluster(cluster, forked))
            watch.workers.warm_up()
            import_prefect()

            from ...tasks.monitor.dashboard import FAREWELL_SECONDS
            from .. import study
            from . import results

        if server:
            server.wait()
        else:
            check_server()
            stack.callback(lambda: in_background(_send_last_messages).join(FAREWELL_SECONDS))
        flow, subject = (study.run_series, studies) if series else (study.run_study, studies[0])
        failure = _call(lambda: flow(subject, out, max_minutes=max_minutes, **where))  # pyright: ignore
    sound = results.show_outcome([out / member.name for member in studies] if series else [out])
    if series:
        sound &= results.show_series(out, [member.name for member in studies])
    if failure:
        raise failure
    if not sound:
        raise RunError("Some results are flagged, as the table shows. Running again continues unfinished stages.")


def _call(flow: Callable[[], object]) -> RunError | None:
    """Returns the failure of a run that may still have results to show."""
    from prefect.exceptions import TerminationSignal

    from ...pipeline.store.disk.lock import StoreError
    from ...tasks.cluster.farm import ClusterError
    from ...tasks.monitor.requests import explain, failed_request

    try:
        flow()
    except (KeyboardInterrupt, SystemExit, TerminationSignal) as interruption:
        log.warning("Stopped. The same command continues the run.")
        raise SystemExit(
            128 + (signal.SIGINT if isinstance(interruption, KeyboardInterrupt) else signal.SIGTERM)
        ) from None
    except (StoreError, ClusterError):
        raise
    except RunError as error:
        return error
    except Exception as error:
        if not failed_request(error):
            raise
        return RunError(f"{explain(error)} What was computed is saved.")
    return None


def _send_last_messages() -> None:
    """Prefect sends logs and the states of tasks in the background."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    EventsWorker.drain_all()
    APILogWorker.drain_all()


def check_server() -> None:
    """Raises RunError unless the server that PREFECT_API_URL names answers and lets us in."""
    import_prefect()

    import httpx
    from prefect import get_client

    from ...tasks.monitor.requests import explain

    url = without_password(os.environ["PREFECT_API_URL"])
    try:
        with get_client(sync_client=True) as client:
            client.hello()
    except httpx.HTTPStatusError as error:
        raise RunError(f"{url}: {explain(error)}") from None
    except (httpx.HTTPError, httpx.InvalidURL, RuntimeError):
        raise RunError(f"No Prefect server answers at {url}. Start it, or set PREFECT_API_URL to nothing.") from None
