"""Starting a Prefect server. Its address is known at once, so that other work can go on while it starts."""

import http.client
import logging
import os
import secrets
import shutil
import socket
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from ...pipeline.errors import InputError, RunError
from ...tasks.machine import ONE_THREAD, start_helper, stop_helper
from .. import NO_TELEMETRY

log = logging.getLogger(__name__)

START_SECONDS = 300
# Begins the lines of a server's log that are passed on.
FOR_THE_USER = "dmcflow: "
LOOPBACK = "127.0.0.1"
PASSWORD = "password"
_PASSWORD_VARIABLES = "PREFECT_SERVER_API_AUTH_STRING", "PREFECT_API_AUTH_STRING"

# Each of these polls the database on a core that the walkers need.
_NEVER_NEEDED = ("FOREMAN", "PAUSE_EXPIRATIONS", "REPOSSESSOR", "CLEANUP_RECONCILER", "TRIGGERS")
_FOR_SCHEDULES = ("SCHEDULER", "LATE_RUNS", "CANCELLATION_CLEANUP")


@dataclass(frozen=True)
class Server:
    host: str
    port: int
    process: subprocess.Popen[bytes]
    log: Path
    credentials: str | None
    login: str = ""  # where the user finds them

    @property
    def url(self) -> str:
        return f"http://{self.host}:{self.port}"

    def __str__(self) -> str:
        return f"{self.url} (log in with {self.login})" if self.login else self.url

    def wait(self) -> None:
        """Until the server answers. A request waits in the socket's queue, and fails if the server dies."""
        connection = http.client.HTTPConnection(self.host, self.port, timeout=START_SECONDS)
        try:
            connection.request("GET", "/api/health")
            connection.getresponse().read()
        except (OSError, http.client.HTTPException) as error:
            ending = "\n".join(self.log.read_text(errors="replace").splitlines()[-15:])
            raise RunError(f"The Prefect server did not start ({error}). Its log ends:\n{ending}") from None
        finally:
            connection.close()
        for line in self.log.read_text(errors="replace").splitlines():
            if line.startswith(FOR_THE_USER):
                log.warning("%s", line.removeprefix(FOR_THE_USER))

    def direct_clients_here(self) -> None:
        """Call this before Prefect is imported, which is when it reads its settings."""
        os.environ["PREFECT_API_URL"] = f"{self.url}/api"
        os.environ["PREFECT_UI_URL"] = self.url
        self.bypass_proxies()
        if self.credentials:
            os.environ["PREFECT_API_AUTH_STRING"] = self.credentials

    def bypass_proxies(self) -> None:
        for name in ("no_proxy", "NO_PROXY"):
            others = os.environ.get(name) or os.environ.get(name.swapcase())
            os.environ[name] = ",".join(filter(None, [others, self.host]))


@contextmanager
def prefect_server(
    home: Path | None = None, host: str = LOOPBACK, port: int = 0, credentials: str | None = None
) -> Iterator[Server]:
    """A server that ends with this process. With a `home` it keeps its history there and runs schedules.

    `credentials` are "user:password".
    """
    with ExitStack() as stack:
        folder = (home or Path(tempfile.mkdtemp(prefix="dmcflow-prefect-"))).absolute()
        if home is None:
            stack.callback(shutil.rmtree, folder, ignore_errors=True)
        log_file = folder / "server.log"
        with _listen(host, port) as listener, log_file.open("wb") as output:
            port = listener.getsockname()[1]
            host = LOOPBACK if host == "0.0.0.0" else host
            settings = _settings(folder, f"http://{host}:{port}", home is not None, credentials)
            process = start_helper(
                f"{__package__}.process",
                [str(listener.fileno()), *([] if home else [str(folder)])],
                {name: value for name, value in os.environ.items() if not name.upper().startswith("PREFECT_")}
                | settings,
                pass_fds=[listener.fileno()],
                stdout=output,
                stderr=output,
                umask=0o077,
            )
        stack.callback(stop_helper, process)
        yield Server(host, port, process, log_file, credentials)


@contextmanager
def private_server(home: Path | None = None, host: str = LOOPBACK, port: int = 0) -> Iterator[Server]:
    """Behind a password: that of Prefect's variables, or else the one in the file `password` of its folder."""
    variable = next(filter(os.environ.get, _PASSWORD_VARIABLES), None)
    credentials = os.environ[variable] if variable else f"admin:{secrets.token_urlsafe(24)}"
    if home and not variable:
        credentials = _kept_password(home / PASSWORD, credentials)
    with prefect_server(home, host, port, credentials) as server:
        path = server.log.with_name(PASSWORD)
        if not home and not variable:
            _kept_password(path, credentials)
        yield replace(server, login=variable or f"the line in {path}")


def _kept_password(path: Path, new: str) -> str:
    if not path.exists():
        try:
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
                file.write(f"{new}\n")
        except OSError as error:
            raise RunError(f"Cannot write {path}: {error.strerror}. Make room, or choose another folder.") from None
    if path.stat().st_mode & 0o077:
        raise InputError(f"{path} is open to other users. Delete it to get a new password, or chmod 600 it.")
    credentials = path.read_text().strip()
    if not credentials.partition(":")[2]:
        raise InputError(f"{path} should hold user:password. Delete it to get a new password.")
    return credentials


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port))
    except (OSError, OverflowError) as error:
        raise InputError(f"Cannot listen on {host}:{port}: {error}. Choose another --host or --port.") from None


def _settings(home: Path, url: str, schedules: bool, credentials: str | None) -> dict[str, str]:
    unused = _NEVER_NEEDED if schedules else _NEVER_NEEDED + _FOR_SCHEDULES
    settings = {f"PREFECT_SERVER_SERVICES_{service}_ENABLED": "false" for service in unused} | {
        "PREFECT_HOME": str(home),
        "PREFECT_SERVER_UI_API_URL": "/api",  # so that the page also works through an SSH tunnel
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": url,
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    }
    if credentials:
        settings["PREFECT_SERVER_API_AUTH_STRING"] = credentials
    return settings | NO_TELEMETRY | ONE_THREAD
