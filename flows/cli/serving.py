"""`dmcflow serve`: studies as Prefect deployments, in a lasting server behind a password."""

import logging
import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any
from zoneinfo import available_timezones

from cronsim import CronSim, CronSimError

from ...pipeline.errors import InputError
from ...pipeline.formats.text import is_file, nearest
from ...pipeline.store.disk.lock import lock_folder
from ...pipeline.study import load_series
from ...tasks.cluster.file import choose_cluster
from ..folders import series_name
from ..server.profile import users_server, without_password
from ..server.start import private_server
from .launch import check_server, import_prefect, quieten_prefect

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Offer:
    """When and how served studies run."""

    cron: str | None
    timezone: str
    out: Path
    dated: bool
    max_minutes: float | None
    workers: int | None
    scheduler: str | None
    cluster: Path | None

    def check(self) -> None:
        choose_cluster(self.workers, self.scheduler, self.cluster)
        zones = available_timezones() | {"UTC"}
        if self.timezone not in zones:
            example = nearest(self.timezone, zones) or "Europe/Paris"
            raise InputError(f"--timezone: {self.timezone!r} is unknown. Use a name such as {example}.")
        if self.cron is not None and not _is_cron(self.cron):
            raise InputError(
                f"--cron: {self.cron!r} is no schedule. Give minute, hour, day, month and weekday, "
                "such as '0 22 * * 1-5'."
            )
        if self.cron is not None and not _prefect_can_schedule(self.cron):
            raise InputError(
                f"--cron: Prefect cannot schedule {self.cron!r}. It takes L as a day of the month and 5#2 as a "
                "weekday, but not LW, 5L, L with a step, or 5#2 beside plain weekdays."
            )

    def parameters(self, source: str) -> dict[str, Any]:
        """Of `scheduled_study`. Paths are absolute, so that they show in the web page for what they are."""
        return {
            "study": str(Path(source).resolve()) if is_file(Path(source)) else source,
            "out": str(self.out.resolve()),
            "dated": self.dated,
            "max_minutes": self.max_minutes,
            "workers": self.workers,
            "scheduler": self.scheduler,
            "cluster": self.cluster and str(self.cluster.resolve()),
        }


def serve_studies(sources: Sequence[str], offer: Offer, host: str, port: int, home: Path | None) -> None:
    """Until interrupted."""
    names = deployment_names(sources)
    offer.check()
    quieten_prefect()
    with ExitStack() as stack:
        if url := users_server():
            check_server()
            log.info("Prefect: %s", without_password(url))
        else:
            home = home or Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "dmcflow"
            stack.enter_context(lock_folder(home))
            server = stack.enter_context(private_server(home.resolve(), host, port))
            server.direct_clients_here()
            import_prefect()
            server.wait()
            log.info("Prefect: %s", server)
        _run_deployments(names, offer)


def deployment_names(sources: Sequence[str]) -> dict[str, str]:
    """By source. Each is also the name of a folder, but for the signs that Prefect does not allow."""
    names: dict[str, str] = {}
    taken: dict[str, str] = {}
    for source in sources:
        name = series_name([source], load_series([source])).translate(str.maketrans("/%&><", "-----"))
        if other := taken.get(name.casefold()):
            raise InputError(f"{other} and {source} would both be served as {name!r}; give each its own name")
        names[source], taken[name.casefold()] = name, source
    return names


def _is_cron(expression: str) -> bool:
    try:
        CronSim(expression, datetime.now())
    except CronSimError:
        return False
    return len(expression.split()) == 5  # libraries disagree on what a sixth field means


def _prefect_can_schedule(expression: str) -> bool:
    """Prefect's own parser cannot be asked yet, since importing it fixes Prefect's settings."""
    days, _, weekdays = (field.split(",") for field in expression.upper().split()[2:])
    return (
        all(day == "L" or "L" not in day for day in days)
        and not any("L" in weekday for weekday in weekdays)
        and len({"#" in weekday for weekday in weekdays}) == 1
    )


def _run_deployments(names: dict[str, str], offer: Offer) -> None:
    from prefect import serve
    from prefect.schedules import Cron
    from prefect.types.entrypoint import EntrypointType

    from ..scheduled import scheduled_study

    deployments: list[Any] = [
        scheduled_study.to_deployment(
            name,
            schedules=[Cron(offer.cron, timezone=offer.timezone)] if offer.cron else [],
            parameters=offer.parameters(source),
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        for source, name in names.items()
    ]
    when = f"at {offer.cron!r} ({offer.timezone}) and on request" if offer.cron else "on request"
    log.info("Serving %s, to run %s. Ctrl-C stops.", ", ".join(names.values()), when)
    serve(*deployments, print_starting_message=False, limit=len(deployments) + 1)
