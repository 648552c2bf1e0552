"""Where results go when the user does not say."""

from collections.abc import Sequence
from os.path import commonprefix
from pathlib import Path

from ..pipeline.study import Study

RUNS = Path("runs")


def series_name(studies: Sequence[Study]) -> str:
    """A study's name, or for several, what their names begin with."""
    if len(studies) == 1:
        return studies[0].name
    return f"{commonprefix([study.name for study in studies]).rstrip('0123456789.-_ ')}-series".lstrip("-")


def run_folder(out: str | Path | None, studies: Sequence[Study]) -> Path:
    return RUNS / series_name(studies) if out is None else Path(out).expanduser()
