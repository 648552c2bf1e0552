"""The quantum chemistry of a study, as a worker runs it."""

import uuid

from ..pipeline.chemistry.journal import keeping_journal
from ..pipeline.chemistry.solution import Solution
from ..pipeline.study.solving import solve_tables
from ..pipeline.study.tables import Molecule, Orbitals, State
from .remote import publish, published, worker_threads


def orbitals(
    molecule: Molecule,
    table: Orbitals,
    state: State,
    edition: int,
    start: Solution | None,
    threads: int | None,
    journal: str,
) -> Solution:
    """`threads` defaults to the worker's own. The journal is left with the scheduler, so another worker can go on."""

    def save(content: bytes) -> None:
        publish(journal, content)
        publish(f"{journal}/stamp", uuid.uuid4().bytes)

    with keeping_journal(published(journal), save):
        return solve_tables(molecule, table, state, edition, start, threads or worker_threads())
