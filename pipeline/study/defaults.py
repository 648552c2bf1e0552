"""Defaults that suit the molecule."""

from collections import Counter
from math import floor, log10, sqrt

import numpy as np
from pyscf import gto
from pyscf.data.elements import CONFIGURATION

from ..editions import FIRST
from ..sampling.step_cost import seconds_per_step
from ..wavefunction.cusp import has_pseudopotential, largest_bare_charge

_NOBLE_GASES = (0, 2, 10, 18, 36, 54, 86)
_SHORTEST_DMC = 58.0  # imaginary time, equilibration included


def formula(mol: gto.Mole) -> str:
    """In Hill's order, without ghost atoms."""
    counts = Counter(mol.atom_pure_symbol(atom) for atom in range(mol.natm) if mol.atom_charge(atom))
    first = ("C", "H") if "C" in counts else ()
    order = sorted(counts, key=lambda symbol: (symbol not in first, symbol))
    return "".join(symbol + (str(counts[symbol]) if counts[symbol] > 1 else "") for symbol in order)


def spin(charges: list[int], electrons: int) -> int:
    """Hund's rule for an atom or a light ion; otherwise the lowest spin."""
    nuclei = [charge for charge in charges if charge]
    if len(nuclei) > 1 or not (electrons <= 18 or electrons == nuclei[0]):
        return electrons % 2
    capacities = (2, 6, 10, 14)
    outer = [count % full for count, full in zip(CONFIGURATION[electrons], capacities, strict=True)]
    return sum(min(count, full - count) for count, full in zip(outer, capacities, strict=True))


def method(mol: gto.Mole) -> str:
    """CASSCF where a pair of electrons lies outside the cores and the basis has room to correlate it."""
    pairs = mol.nelec[1]
    for atom in np.flatnonzero(mol.atom_charges()):
        removed = mol.atom_nelec_core(atom)
        core = max(core for core in _NOBLE_GASES if core < mol.atom_charge(atom) + removed)
        pairs -= max(core - removed, 0) // 2
    return "casscf" if pairs > 0 and mol.nao > mol.nelec[0] else "hf"


def timestep(mol: gto.Mole, edition: int) -> float:
    """A step must resolve the innermost shell, whose time scale is 1/Z²."""
    softened = {atom for atom in range(mol.natm) if has_pseudopotential(mol, atom)}
    heaviest = largest_bare_charge(mol)
    if edition > FIRST:
        valence = max((int(mol.atom_charge(atom)) for atom in softened), default=0)  # high with a semi-core shell
        bare = 0.05 if softened and heaviest <= 2 else 0.02 * (8 / max(heaviest, 8)) ** 2
        return float(f"{min(bare, 0.05 * (7 / max(valence, 7)) ** 2):.2g}")
    if softened and heaviest <= 2:
        return 0.02
    if heaviest <= 4:
        return 0.01
    return 0.005 if heaviest <= 10 else float(f"{0.005 * (10 / heaviest) ** 2:.2g}")


def dmc_blocks(mol: gto.Mole, walkers: int, edition: int) -> int:
    """As many as have 15 s of work each in the shortest run. Another time step must not change them."""
    seconds = walkers * _SHORTEST_DMC / timestep(mol, edition) * seconds_per_step(mol, mol.nelec[0], 1)
    return max(blocks for blocks in (4, 8, 16) if blocks == 4 or seconds >= 15 * blocks)


def dmc_target(mol: gto.Mole) -> float:
    """1/500 of the local energy's spread, rounded, so that all molecules need similar step counts."""
    variance = sum(0.0015 * float(charge) ** 2.5 for charge in mol.atom_charges())  # 0.05 for Be, 0.3 for water
    wanted = max(0.0005, sqrt(variance) / 500)
    decade = floor(log10(wanted))
    choices = [float(f"{digit}e{decade}") for digit in (1, 2, 5, 10)]
    return min(choices, key=lambda choice: abs(log10(choice / wanted)))
