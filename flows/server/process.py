"""The process of a Prefect server: `python -m dmcflow.flows.server.process SOCKET [TEMPORARY_FOLDER]`."""

import errno
import logging
import os
import shutil
import socket
import sqlite3
import sys
import uuid
from contextlib import closing
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ...pipeline.cache import cache_home, fetch, keep
from ...pipeline.substitution import substituted
from ...tasks.machine import end_with_parent, loading
from .start import FOR_THE_USER

DATABASE = "prefect.db"
# The first release kept its copy under the name above, and may have left it without tables.
EMPTY_DATABASE = "empty.db"
# FastAPI builds each router that a request passes on its way, so those that a flow needs go first.
_FOR_FLOWS = {
    f"/{name}": rank
    for rank, name in enumerate(["admin", "csrf-token", "flows", "flow_runs", "logs", "events", "artifacts"])
}


def main(descriptor: str, temporary: str | None = None) -> None:
    end_with_parent(lambda: shutil.rmtree(temporary, ignore_errors=True) if temporary else None)
    _address_the_user()
    home, cache = Path(os.environ["PREFECT_HOME"]), cache_home() / f"prefect-{version('prefect')}"
    _isolate(home / ".empty")
    database = home / DATABASE
    # Making the tables is half of a server's start, so an empty database is kept to copy.
    new = not database.exists()
    empty = fetch(cache, _empty_database) if new else None
    if empty:
        database.write_bytes(empty)
        os.environ["PREFECT_SERVER_DATABASE_MIGRATE_ON_START"] = "false"

    with loading():
        import asyncio

        import uvicorn
        from prefect.server.api import server
        from prefect.server.database import provide_database_interface
        from prefect.settings import PREFECT_UI_STATIC_DIRECTORY, temporary_settings

        if new and not empty:
            asyncio.run(provide_database_interface().create_db())
            keep(cache, lambda folder: _copy_database(database, folder / EMPTY_DATABASE))
        page = str(keep(cache, _copy_web_page) or home / "ui")
        routers = sorted(
            getattr(server, "API_ROUTERS", ()), key=lambda router: _FOR_FLOWS.get(router.prefix, len(_FOR_FLOWS))
        )
        with temporary_settings({PREFECT_UI_STATIC_DIRECTORY: page}), substituted(server, "API_ROUTERS", routers):
            app = server.create_app()
    uvicorn.Server(uvicorn.Config(app, log_level="warning", access_log=False)).run(
        [socket.socket(fileno=int(descriptor))]
    )


def _address_the_user() -> None:
    handler, logger = logging.StreamHandler(), logging.getLogger("dmcflow")
    handler.setFormatter(logging.Formatter(f"{FOR_THE_USER}%(message)s"))
    logger.addHandler(handler)
    logger.propagate = False


def _isolate(empty: Path) -> None:
    """Prefect takes settings from prefect.toml, .env and pyproject.toml where it runs, and from a profile."""
    empty.mkdir(exist_ok=True)
    os.chdir(empty)
    os.environ["PREFECT_PROFILES_PATH"] = str(empty / "profiles.toml")


def _empty_database(folder: Path) -> bytes:
    """Raises sqlite3.Error unless it is whole and has its tables."""
    content = (folder / EMPTY_DATABASE).read_bytes()
    with closing(sqlite3.connect(f"{(folder / EMPTY_DATABASE).as_uri()}?immutable=1", uri=True)) as database:
        checks = "PRAGMA quick_check", "SELECT count(*) FROM alembic_version", "SELECT count(*) FROM flow_run"
        if [database.execute(check).fetchone()[0] for check in checks] != ["ok", 1, 0]:
            raise sqlite3.DatabaseError
    return content


def _copy_database(database: Path, copy: Path) -> None:
    partial = copy.with_suffix(f".{uuid.uuid4().hex}")
    try:
        with closing(sqlite3.connect(database)) as source, closing(sqlite3.connect(partial)) as target:
            source.backup(target)
        partial.replace(copy)
    except sqlite3.Error as error:
        raise OSError(errno.EIO, str(error)) from error
    finally:
        partial.unlink(missing_ok=True)


def _copy_web_page(folder: Path) -> Path:
    """Prefect serves its page from a copy, and would go without the page if it could not make one."""
    from prefect.server.api import server
    from prefect.settings import PREFECT_UI_STATIC_DIRECTORY, temporary_settings

    def give_up(bundle: Any, error: OSError, logger: object) -> None:
        shutil.rmtree(bundle.static_dir, ignore_errors=True)
        if isinstance(error, shutil.Error):  # which lists every file
            raise OSError(errno.EIO, "the web page could not be copied")
        raise error

    (folder / "ui").mkdir(exist_ok=True)
    with (
        temporary_settings({PREFECT_UI_STATIC_DIRECTORY: str(folder / "ui")}),
        substituted(server, "log_ui_static_copy_error", give_up),
    ):
        server.create_ui_app(ephemeral=False)
    return folder / "ui"


if __name__ == "__main__":
    main(*sys.argv[1:])
