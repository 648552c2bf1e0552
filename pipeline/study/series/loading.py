"""Every study that some files hold, with the defaults and targets that their differences and curves give them."""

import logging
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from ...errors import InputError
from ...formats import limits
from ...formats.text import located
from ...relations.given import Relation
from ..files import find_study, read_members
from ..model import Study
from ..system import geometry
from .consistency import relations_of
from .entries import read_relations
from .sharing import shares, target_changes, with_shared_defaults


def load_series(sources: Sequence[str | Path]) -> list[Study]:
    """Every study that these files and bundled names hold, in order."""
    studies, places = [], count()
    sources = [sources] if isinstance(sources, str | Path) else sources
    for source in sources:
        path, own = find_study(source), []
        with located(source):
            members, entries = read_members(path)
        for tables in members:
            with located(f"{source} ({tables['name']})" if len(members) > 1 else source):
                own.append(Study._resolved(tables, path.parent, path))
        _check_names([*studies, *own])
        with located(source), _without_repeated_warnings():
            relations = read_relations(entries, {study.name: study.molecule for study in own})
            own = _related(own, {next(places): relation for relation in relations})
            relations_of(own)
        studies += own
        limits.SERIES.check(len(studies))
    if len(sources) > 1:
        relations_of(studies)
    return studies


@contextmanager
def _without_repeated_warnings() -> Iterator[None]:
    """Related members are resolved several times over."""
    logger, silence = geometry.logger, logging.Filter("nothing")
    logger.addFilter(silence)
    try:
        yield
    finally:
        logger.removeFilter(silence)


def _check_names(studies: Sequence[Study]) -> None:
    """Names become folders, and some file systems ignore case."""
    for name, times in Counter(study.name.casefold() for study in studies).items():
        if times > 1:
            raise InputError(f"name: {times} studies of the series are called {name!r}; give each its own name")


def _related(alone: list[Study], placed: Mapping[int, Relation]) -> list[Study]:
    if not placed:
        return alone
    relations = list(placed.values())
    shared = with_shared_defaults(alone, relations)
    errors, members = shares(shared, relations), []
    for own, study in zip(alone, shared, strict=True):
        share = errors.get(study.name)
        study = study.with_defaults(target_changes(study, share))
        members.append(study.in_series(own, target_changes(own, share), placed))
    return members
