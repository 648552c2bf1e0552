"""Values on a grid as a Gaussian cube file."""

from collections.abc import Sequence

from pyscf import gto

from ..arrays import Floats

_PER_LINE = 6


def cube_text(mol: gto.Mole, values: Floats, first: Floats, spacing: float, comments: Sequence[str]) -> str:
    """`values` is (x, y, z), and `first` is where the first one lies, in bohr. There are two `comments`."""

    def line(count: int, *numbers: float) -> str:
        return f"{count:5d}" + "".join(f"{number:12.6f}" for number in numbers)

    atoms = [atom for atom in range(mol.natm) if mol.atom_charge(atom)]
    lines = [*comments, line(len(atoms), *first)]
    lines += [line(size, *(spacing * (axis == other) for other in range(3))) for axis, size in enumerate(values.shape)]
    for atom in atoms:
        charge = int(mol.atom_charge(atom))
        lines.append(line(charge + int(mol.atom_nelec_core(atom)), charge, *mol.atom_coord(atom)))
    length = values.shape[2]
    row = "\n".join("%13.5E" * min(_PER_LINE, length - start) for start in range(0, length, _PER_LINE))
    return "\n".join([*lines, *(row % tuple(each) for each in values.reshape(-1, length).tolist()), ""])
