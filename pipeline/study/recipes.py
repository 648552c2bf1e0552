"""What each `accuracy` stands for. A recipe is the same for every molecule, and fills in only the keys left out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from pyscf import gto

from ..statistics.differences import NODE_SLOPE

Changes = dict[str, dict[str, Any]]
Stated = Callable[[str], Mapping[str, Any]]  # the keys given for a table

# Beyond these valence electrons a selected CI holds too little of the correlation: for "chemical" to deliver, and for
# "standard" to be worth more than one determinant.
MOST_CHEMICAL_ELECTRONS, MOST_SELECTED_ELECTRONS = 18, 24
_MOST_ORBITALS = 130


@dataclass(frozen=True)
class Recipe:
    errors: float  # times the standard targets
    method: str
    softened: bool = False  # pseudopotentials, and their augmented basis sets
    determinants: int = 0  # this and the rest are for a selected CI
    cutoffs: tuple[float, ...] = ()
    optimize_error: float = 0.0


# A standard study takes its recipe only as a member of a difference or a curve.
RECIPES = {
    "quick": Recipe(2.0, "hf"),
    "standard": Recipe(1.0, "sci", False, 10_000, (0.03, 0.004), 0.001),
    "chemical": Recipe(0.5, "sci", True, 50_000, (0.004, 0.0007), 0.0007),
}


def recipe_keys(recipe: Recipe, stated: Stated, mol: gto.Mole) -> Changes:
    """The expansion, its optimisation and the correction. They go together, so another method takes none of them."""

    def given(table: str) -> dict[str, Any]:
        return {key: value for key, value in stated(table).items() if value is not None}

    orbitals, counted = given("orbitals"), "root" in given("state")
    if not orbitals and recipe.method != "sci":
        return {} if counted else {"orbitals": {"method": recipe.method}}
    method = str(orbitals.get("method", "sci" if orbitals.keys() <= {"determinants"} else "")).strip().lower()
    if not method == recipe.method == "sci":
        return {}
    wanted: Changes = {"orbitals": {"method": "sci", "determinants": recipe.determinants}}
    if "active_electrons" not in orbitals:
        wanted["orbitals"]["active_orbitals"] = min(int(mol.nao), max(_MOST_ORBITALS, mol.nelectron))
    if not given("truncation"):
        wanted["truncation"] = {"cutoffs": recipe.cutoffs}
    if given("wavefunction").get("jastrow", True) and "parameters" not in given("optimize") and not counted:
        wanted["optimize"] = {"parameters": ("jastrow", "csf", "orbitals"), "target_error": recipe.optimize_error}
        if str(given("dmc").get("localisation")).strip().lower() != "dla":  # whose energy is no upper bound
            wanted["report"] = {"node_correction": NODE_SLOPE}
    return {
        table: {key: value for key, value in keys.items() if key not in given(table)} for table, keys in wanted.items()
    }
