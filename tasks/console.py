"""The log, on standard error."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rich.console import Console
from rich.text import Text

console = Console(stderr=True)

_subject: ContextVar[str] = ContextVar("logged_study", default="")


@contextmanager
def logging_for(name: str) -> Iterator[None]:
    """Lines begin with the study's name, to tell apart those that run side by side."""
    token = _subject.set(f"{name}: ")
    try:
        yield
    finally:
        _subject.reset(token)


class _ConsoleHandler(logging.Handler):
    """Prints above the live bars."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            record.study = _subject.get()
            style = "yellow" if record.levelno >= logging.WARNING else ""
            console.print(Text(self.format(record), style), soft_wrap=True)
        except OSError:  # a full disk or a closed terminal must not end the run
            self.handleError(record)


def log_to_console() -> None:
    """Show dmcflow's messages, unless the caller has given the "dmcflow" logger a handler of their own."""
    logger = logging.getLogger("dmcflow")
    if not logger.handlers:
        handler = _ConsoleHandler()
        handler.setFormatter(logging.Formatter("%(asctime)s %(study)s%(message)s", "%H:%M:%S"))
        logger.addHandler(handler)
        logger.setLevel(logger.level or logging.INFO)
        logger.propagate = False
