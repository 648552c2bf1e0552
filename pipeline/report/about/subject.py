"""What is computed, in a few words and a drawing."""

from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pyscf import gto

from ...chemistry.solution import ElectronicState
from ...editions import FIRST
from ...errors import InputError
from ...formats.pseudopotentials import family_of
from ...formats.xyz import GHOST
from ...study.system.orbitals import resolve_orbitals
from ...study.tables import Molecule, Orbitals, Tables
from .drawing import Drawing, draw_molecule
from .sources import as_printed

_LOWERED = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_RAISED = str.maketrans("0123456789+-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻")
# These follow the other element of a binary compound, in this order: LiH, NH₃, H₂O.
_WRITTEN_LAST = ("B", "Si", "C", "Sb", "As", "P", "N", "H", "Te", "Se", "S", "I", "Br", "Cl", "O", "F")
_MULTIPLICITIES = ("singlet", "doublet", "triplet", "quartet", "quintet", "sextet", "septet", "octet")


@dataclass(frozen=True, eq=False)
class Subject:
    """A resolved study, and once its chemistry is done, the state that was solved."""

    study: Tables
    state: ElectronicState | None

    @cached_property
    def mol(self) -> gto.Mole:
        molecule: Molecule = self.study.molecule
        return (molecule.model_copy(update={"spin": self.state.spin}) if self.state else molecule).build()

    @cached_property
    def symbols(self) -> list[str]:
        """Such as "O" and "GHOST-O", however an import labels its atoms."""
        pure = map(self.mol.atom_pure_symbol, range(self.mol.natm))
        return [
            symbol if gto.charge(symbol) else GHOST + symbol.rpartition("-")[2].replace("GHOST", "X") for symbol in pure
        ]

    @cached_property
    def formula(self) -> str:
        counts = Counter(symbol for symbol in self.symbols if not symbol.startswith(GHOST))
        order = sorted(counts, key=lambda element: (not ("C" in counts and element in ("C", "H")), element))
        if len(counts) == 2:
            order.sort(key=lambda element: _WRITTEN_LAST.index(element) if element in _WRITTEN_LAST else -1)
        atoms = "".join(f"{element}{counts[element] if counts[element] > 1 else ''}" for element in order)
        charge = self.mol.charge
        sign = f"{abs(charge) if abs(charge) > 1 else ''}{'+' if charge > 0 else '-'}" if charge else ""
        return atoms.translate(_LOWERED) + sign.translate(_RAISED)

    @cached_property
    def drawing(self) -> Drawing:
        elements = [symbol.removeprefix(GHOST) for symbol in self.symbols]
        return draw_molecule(elements, [symbol.startswith(GHOST) for symbol in self.symbols], self.mol.atom_coords())

    @property
    def state_name(self) -> str:
        if self.state is None and self.study.finds_spin:
            return "to be found"
        spin = abs(self.mol.spin or 0)
        multiplicity = _MULTIPLICITIES[spin] if spin < len(_MULTIPLICITIES) else f"multiplicity {spin + 1}"
        root = self.study.state.root or 1
        return ((self.state and self.state.term) or multiplicity) + f" (root {root})" * (root > 1)

    @cached_property
    def bases(self) -> dict[str | None, list[str]]:
        """The elements of each basis, by its name; None for shells from a file or an import."""
        basis = self.study.molecule.basis
        return self._grouped(lambda label, _: basis if isinstance(basis, str) else basis[label], list(self._labels))

    @cached_property
    def potentials(self) -> dict[str | None, list[str]]:
        """Likewise for the families of pseudopotentials."""
        given = self.study.molecule.ecp
        ecp: dict[str, Any] = given if isinstance(given, dict) else {}
        return self._grouped(
            lambda label, element: ecp[label] if isinstance(ecp[label], str) else family_of(ecp[label], element),
            [label for label in self._labels if label in ecp],
        )

    @property
    def basis_name(self) -> str:
        names = _listed(self.bases, "imported" if self.study.orbitals.sha256 else "custom")
        return names + " with diffuse shells" * bool(self.study.molecule.diffuse)

    @property
    def potential_name(self) -> str:
        everywhere = sum(map(len, self.potentials.values())) == len(set(self.symbols))
        return _listed(self.potentials, "imported", everywhere) or "none (all electrons)"

    @cached_property
    def orbitals(self) -> Orbitals:
        """With the defaults that waited for the spin, if that is known."""
        table = self.study.orbitals
        given = table.model_dump(exclude=set(table.awaiting_spin), exclude_none=True)
        if self.state and self.study.finds_spin:
            with suppress(InputError):
                return resolve_orbitals(Orbitals(**given), self.mol, self.study.state)
        return Orbitals(**given)

    @property
    def orbital_method(self) -> str:
        table = self.orbitals
        if "method" not in table.model_fields_set:
            return "orbitals that suit the state"
        electrons, count = table.active_electrons, table.active_orbitals
        space = f"({electrons},{count})" if electrons and count else ""
        external = f" with {table.external_orbitals} external orbitals" if table.external_orbitals else ""
        return {
            "hf": "Hartree–Fock",
            "dft": f"Kohn–Sham DFT ({(table.functional or '').upper()})",
            "casscf": f"CASSCF{space}",
            "soci": f"second-order CI from CAS{space}{external}",
            "sci": f"selected CI {space}".strip(),
            "import": "an imported wave function",
        }[table.method]

    @cached_property
    def facts(self) -> dict[str, str]:
        ghosts = sum(symbol.startswith(GHOST) for symbol in self.symbols)
        beside = f" and {ghosts} ghost atom{'s' * (ghosts > 1)}" if ghosts else ""
        electrons = (
            f"{self.mol.nelectron}{' valence' * bool(self.mol.has_ecp())} electron{'s' * (self.mol.nelectron > 1)}"
        )
        sampler = "Fixed-node DMC" if self.study.dmc.timesteps else "VMC"
        return {
            "Molecule": f"{self.formula}{beside}, {electrons}",
            "State": self.state_name,
            "Basis": f"{self.basis_name}, {self.mol.nao} functions",
            "Pseudopotentials": self.potential_name,
            "Method": f"{sampler} from {self.orbital_method}",
        }

    @property
    def _labels(self) -> dict[str, str]:
        """Each label of the study's atoms, with its element."""
        labels = (line.split()[0] for line in self.study.molecule.atoms.splitlines() if line.strip())
        return {label: symbol.removeprefix(GHOST) for label, symbol in zip(labels, self.symbols, strict=True)}

    def _grouped(self, entry: Callable[[str, str], object], labels: list[str]) -> dict[str | None, list[str]]:
        groups: dict[str | None, list[str]] = {}
        elements = self._labels
        for label in labels:
            name = entry(label, elements[label])
            members = groups.setdefault(name if isinstance(name, str) else None, [])
            members += [elements[label]] * (elements[label] not in members)
        return groups


def stored_subject(tables: Mapping[str, Any], state: ElectronicState | None) -> Subject | None:
    """From the study that a store holds; None if this installation cannot build its molecule."""
    try:
        subject = Subject(Tables.model_validate({"edition": FIRST, **tables}), state)
        return subject if subject.facts else None
    except ValueError:
        return None


def _listed(groups: dict[str | None, list[str]], nameless: str, everywhere: bool = True) -> str:
    alone = everywhere and len(groups) == 1
    return "; ".join(
        (as_printed(name) if name else nameless) + ("" if alone else f" on {', '.join(on)}")
        for name, on in groups.items()
    )
