"""The quantum chemistry of a study, as a worker runs it."""

from typing import Any

from pyscf import gto

from ..pipeline.chemistry import solve
from ..pipeline.chemistry.solution import Solution
from .remote import worker_threads


def orbitals(mol: gto.Mole, settings: dict[str, Any], start: Solution | None, threads: int | None) -> Solution:
    """`settings` are the keys of a study's [orbitals] table. `threads` defaults to the worker's own."""
    return solve(mol, **settings, start=start, threads=threads or worker_threads())
