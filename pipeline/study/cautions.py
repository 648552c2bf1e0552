"""What a user should know of a study that can run. `check`, the log and the report all say it."""

from collections.abc import Iterator
from contextlib import suppress

from pyscf import gto

from ..chemistry.space import valence_shell
from ..editions import CURRENT
from ..errors import InputError
from ..formats.basis import is_diffuse, misfit, named_basis
from ..formats.orbitals.hamiltonian import unnamed_potentials
from ..formats.pseudopotentials import OLD_BFD, family_of, matching_basis
from ..formats.xyz import format_atoms, parse_atoms, parse_element
from .messages import parse_tables
from .model import Study
from .recipes import MOST_CHEMICAL_ELECTRONS
from .system.geometry import read_geometry
from .system.sources import check_source

# In hartree for each valence electron. A family's own sets lose under 1e-4, and all-electron ones mostly over 2e-3.
_MISFIT = 1e-3


def cautions(study: Study) -> tuple[str, ...]:
    found = []
    if study.edition < CURRENT:
        found.append(
            f"This run has the defaults and methods of edition {study.edition}. To start afresh with the present "
            f"ones, put edition = {CURRENT} in the study."
        )
    found += _of_geometry(study) if study.orbitals.sha256 is None else _of_import(study)
    return (*found, *_of_potentials(study), *_of_root(study), *_of_accuracy(study))


def _of_accuracy(study: Study) -> Iterator[str]:
    if study.accuracy != "chemical" or study.orbitals.method != "sci":
        return
    mol = study.molecule.build()
    if (electrons := mol.nelectron - 2 * valence_shell(mol)[0]) > MOST_CHEMICAL_ELECTRONS:
        yield (
            f'With {electrons} valence electrons, this molecule is too large for accuracy = "chemical" to deliver '
            f"1 kcal/mol where bonds break; it is made for {MOST_CHEMICAL_ELECTRONS} or fewer. Heed the report's "
            "systematic error."
        )


def _of_root(study: Study) -> Iterator[str]:
    molecule = study.molecule
    if study.state.is_counted and molecule.charge < 0:
        yield (
            "An anion's excited states are seldom bound. One that lies above the neutral molecule is held together "
            "only by the basis, and its energy means nothing."
        )
    if (study.state.root or 1) == 1 or study.orbitals.sha256:
        return
    if not any(is_diffuse(molecule.shells(atom.symbol), atom.element) for atom in parse_atoms(molecule.atoms)):
        yield (
            "The basis has no diffuse functions, so Rydberg states are missing or too high, and state.root may count "
            "to another state. Name an augmented basis, or set molecule.diffuse."
        )


def _of_geometry(study: Study) -> Iterator[str]:
    """A resolved study holds only the atoms, so this reads again what they came from."""
    molecule, origin = study.molecule, study._origin
    try:
        given = parse_tables({"molecule": _geometry_keys(origin.tables.get("molecule"))}).molecule
        atoms, _, notes = read_geometry(given, origin.folder, study.edition, quiet=True)
    except InputError:  # the file has gone since
        return
    if format_atoms(atoms) != molecule.atoms:
        return
    if study.edition < CURRENT:
        try:
            atoms, stated, notes = read_geometry(given, origin.folder, CURRENT, quiet=True)
        except InputError as error:
            cause = str(error).partition(". To continue")[0]
            yield f"This may be the wrong molecule. A new study would be refused: {cause}."
            return
        if format_atoms(atoms) != molecule.atoms:
            right = " ".join(atom.symbol for atom in atoms[:12]) + " ..." * (len(atoms) > 12)
            yield f"This is the wrong molecule: edition {study.edition} misreads the columns of its atoms, {right}."
        for key in sorted({"charge", "spin"} & stated.model_fields_set - given.model_fields_set):
            if getattr(stated, key) != getattr(molecule, key):
                yield (
                    f"This run has {key} {getattr(molecule, key)}, but its geometry states {key} "
                    f"{getattr(stated, key)}, which edition {study.edition} ignores."
                )
    yield from notes


def _geometry_keys(table: object) -> object:
    if not isinstance(table, dict):
        return table
    kept = {key: table[key] for key in ("atoms", "xyz", "frame", "unit", "charge", "spin") if key in table}
    return kept | ({"xyz": str(kept["xyz"])} if kept.get("xyz") else {})


def _of_import(study: Study) -> Iterator[str]:
    source = None
    with suppress(InputError):  # the file has gone since, or the function came from Python
        source = study.source()
    if source is None:
        return
    yield from source.origin.notes
    if source.origin.root > 1 and study.orbitals.method == "import":
        yield (
            "The import is an excited state, and has none of the states below it. If one has its symmetry, the "
            "optimisation may sink towards that one unseen, and DMC is no upper bound. Put their files beside it "
            "and give state.root."
        )
    if study.orbitals.method != "import":
        if source.origin.lacks_potentials and (found := unnamed_potentials(source.mol)):
            yield (
                f"The basis of {' and '.join(found)} was made for a pseudopotential, but this study has none there. "
                "If the file's calculation had one, name it with molecule.ecp."
            )
    elif study.edition < CURRENT:
        try:
            check_source(source, named=bool(source.mol._ecp))
        except InputError as error:
            yield f"This may be the wrong Hamiltonian. A new study would be refused: {error}."


def _of_potentials(study: Study) -> Iterator[str]:
    molecule, advice = study.molecule, {}
    for label, potential in molecule.potentials().items():
        element = parse_element(label)
        family = family_of(potential, element)
        if family == OLD_BFD:
            yield (
                "Hydrogen has the BFD pseudopotential of 2007, which its authors have replaced: it binds H₂ too "
                'strongly. In a new study, ecp = "bfd" gives the corrected one.'
            )
        if family is None or not potential[0]:
            continue
        name = molecule.basis if isinstance(molecule.basis, str) else molecule.basis[label]
        fitting = matching_basis(family, element)
        foreign = isinstance(name, str) and not name.lower().startswith(("ccecp", "bfd"))
        valence = gto.charge(element) - potential[0]
        if foreign or misfit(molecule.shells(label), named_basis(fitting, element), valence) > _MISFIT * valence:
            advice.setdefault((family, fitting), []).append(element)
    for (family, fitting), elements in advice.items():
        yield (
            f"The basis of {', '.join(dict.fromkeys(elements))} was not made for the {family} pseudopotential, which "
            f'can multiply the variance and the cost, and raises the energy. Use "{fitting}" or another of its family.'
        )
