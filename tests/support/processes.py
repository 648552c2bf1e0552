"""Starting the command line as a user would, and watching what it starts."""

import os
import subprocess
import sys
import time
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

DMCFLOW = str(Path(sys.executable).with_name("dmcflow"))
# Long enough for a machine that is busy and has still to compile the kernel.
PATIENCE = 600


def until(condition, what, seconds=PATIENCE, pause=0.2):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(pause)
    return value


def dmcflow(*arguments, status=0, **options):
    done = subprocess.run([DMCFLOW, *map(str, arguments)], capture_output=True, text=True, timeout=PATIENCE, **options)
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


class Command:
    """A command in the background. Everything that it starts inherits a mark, by which it is found."""

    def __init__(self, command, log, environment):
        self.log = log
        self.mark = uuid.uuid4().hex
        with log.open("w") as output:
            self.process = subprocess.Popen(
                list(map(str, command)),
                stdout=output,
                stderr=output,
                stdin=subprocess.DEVNULL,
                env=os.environ | environment | {"DMCFLOW_TEST_MARK": self.mark},
                start_new_session=True,
                cwd=log.parent,
            )

    @property
    def output(self):
        return self.log.read_text()

    def until(self, condition, what, **options):
        def checked():
            running = self.process.poll() is None
            value = condition()
            assert value or running, f"it ended before {what}:\n{self.output}"
            return value

        return until(checked, what, **options)

    def family(self, word=""):
        """Its living processes, orphans included, whose command line has `word`. A forked worker has its parent's."""
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                line = "worker_process" if process.name() == "dmcflow-worker" else " ".join(process.cmdline())
                if process.environ().get("DMCFLOW_TEST_MARK") == self.mark and word in line:
                    found.append(process)
        return found

    def listening(self):
        connections = (connection for process in self.family() for connection in process.net_connections())
        return [connection.laddr for connection in connections if connection.status == psutil.CONN_LISTEN]

    def ends(self, *statuses):
        """With one of these statuses, and leaving nothing behind."""
        assert self.process.wait(PATIENCE) in statuses, self.output
        until(lambda: not self.family(), "its processes to end", seconds=30)


@contextmanager
def started(log, *command, **environment):
    running = Command(command, log, environment)
    try:
        yield running
    finally:
        for process in running.family():
            with suppress(psutil.Error):
                process.kill()
        running.process.wait()
