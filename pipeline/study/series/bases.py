"""What an anion, a complex and an expansion need of each member: diffuse functions, and the valence shell."""

from pyscf import gto

from ...chemistry.space import shell_counts, valence_shell
from ...formats.basis import augmented, augmented_name, is_diffuse, named_basis
from ...formats.mole import Shells
from ...formats.xyz import parse_atoms
from ..model import Study
from .coordinates import fragments


def is_complex(study: Study) -> bool:
    return study.dmc.fragments and len(fragments(study.molecule)) > 1


def with_diffuse(name: str, element: str) -> str | Shells:
    """A default basis's augmented form, or where no library has one, itself with one more diffuse set."""
    if (larger := augmented_name(name, element)) != name or "aug-" in name:
        return larger
    return augmented(named_basis(name, element), 1)


def missing_functions(study: Study) -> str | None:
    """What its basis lacks. A complex's fragments borrow each other's d functions above all."""
    molecule, atoms = study.molecule, parse_atoms(study.molecule.atoms)
    if molecule.charge < 0 and not any(is_diffuse(molecule.shells(atom.symbol), atom.element) for atom in atoms):
        return "an anion, but its basis has no diffuse functions"
    heavy = [atom for atom in atoms if atom.charge > 1] if is_complex(study) else []
    if not all(is_diffuse(molecule.shells(atom.symbol), atom.element, 2) for atom in heavy):
        return "a complex, but its basis lacks diffuse d functions, so it may seem too strongly bound"
    return None


def valence_space(mol: gto.Mole) -> tuple[int, int]:
    """Electrons and orbitals of the whole valence shell. Both add up across a balanced equation."""
    core, orbitals = valence_shell(mol)
    return mol.nelectron - 2 * core, orbitals


def has_valence_correlation(mol: gto.Mole) -> bool:
    """False where the valence CAS is the Hartree-Fock determinant, as in H, Li, N or F⁻."""
    (core, orbitals), (paired, unpaired) = valence_shell(mol), shell_counts(mol)
    return core < paired and paired + unpaired < core + orbitals
