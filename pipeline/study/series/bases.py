"""What an anion and an expansion need of each member: diffuse functions, and the valence shell."""

from pyscf import gto

from ...chemistry.space import shell_counts, valence_shell
from ...formats.basis import augmented, augmented_name, named_basis
from ...formats.mole import Shells


def with_diffuse(name: str, element: str) -> str | Shells:
    """A default basis's augmented form, or where no library has one, itself with another s and p function."""
    if (larger := augmented_name(name, element)) != name or "aug-" in name:
        return larger
    return augmented(named_basis(name, element), 1, highest=1)


def valence_space(mol: gto.Mole) -> tuple[int, int]:
    """Electrons and orbitals of the whole valence shell. Both add up across a balanced equation."""
    core, orbitals = valence_shell(mol)
    return mol.nelectron - 2 * core, orbitals


def has_valence_correlation(mol: gto.Mole) -> bool:
    """False where the valence CAS is the Hartree-Fock determinant, as in H, Li, N or F⁻."""
    (core, orbitals), (paired, unpaired) = valence_shell(mol), shell_counts(mol)
    return core < paired and paired + unpaired < core + orbitals
