"""The pseudopotentials made for QMC, from PySCF's library. Others diverge at the nucleus."""

from functools import cache
from pathlib import Path
from typing import Any

from pyscf import gto
from pyscf.gto.basis import parse_nwchem_ecp

from ..errors import InputError
from .text import quoted

# Each family's triple-zeta basis.
MATCHING_BASIS = {"ccecp": "ccecp-cc-pvtz", "bfd": "bfd-vtz"}


@cache
def named_ecp(name: str, element: str) -> list[Any]:
    """In PySCF's form, which starts with the number of core electrons."""
    if name not in MATCHING_BASIS:
        raise InputError(f'unknown pseudopotential {quoted(name)}; use "ccecp", "bfd" or "none"')
    # By its path, since PySCF would prefer a file called `name` in the current folder.
    potential = parse_nwchem_ecp.load(str(Path(gto.basis.__file__).parent / gto.basis.ALIAS[name]), element)
    if not potential:
        raise InputError(f'{name!r} has no potential for {element}; use a table with {element} = "none"')
    return potential
