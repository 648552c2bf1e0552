"""The tables of a study, key by key. Defaults that depend on the molecule are in `defaults`."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)
from pyscf import gto
from pyscf.data.nist import BOHR

from ..editions import CURRENT, FIRST
from ..errors import InputError
from ..formats import limits
from ..formats.basis import augmented, named_basis
from ..formats.mole import Shells, build_mole
from ..formats.pseudopotentials import named_ecp
from ..formats.published import Published
from ..formats.text import parse_number
from ..formats.xyz import GHOST
from ..units import in_hartree

WALKERS_PER_BLOCK = 128
MOST_ROOTS = 20
MOST_DIFFUSE = 5

_ANGSTROM = ("angstroms", "ångström", "ångstrom", "angström", "angstroem", "ang", "angs", "å", "a\u030a", "a")
_BOHR = ("bohrs", "au", "a.u.", "a0", "atomic")
_SYNONYMS = dict.fromkeys(_ANGSTROM, "angstrom") | dict.fromkeys(_BOHR, "bohr")


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it should be a number")
    return value


def _word(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _unit(value: Any) -> Any:
    return _SYNONYMS.get(_word(value), _word(value)) if isinstance(value, str) else value


def _listed(value: Any) -> Any:
    if isinstance(value, np.ndarray | range):
        return np.asarray(value).tolist()
    return value if isinstance(value, list | tuple) else [value]


def _distinct(values: tuple[Any, ...]) -> tuple[Any, ...]:
    if len(set(values)) < len(values):
        raise ValueError("it should hold each value once")
    return values


def _unless_used() -> Any:
    """A key that is left out of a dump while it is None, so that studies without it keep their content keys."""
    return Field(default=None, exclude_if=lambda value: value is None)


Whole = Annotated[int, BeforeValidator(_not_boolean)]
Count = Annotated[Whole, Field(ge=1, le=10**9)]
Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_not_boolean)]
Positive = Annotated[Number, Field(gt=0)]
Blocks = Annotated[Whole, Field(ge=1, le=4096)]
PositiveEnergy = Annotated[Positive, BeforeValidator(in_hartree)]
Target = PositiveEnergy | Annotated[tuple[PositiveEnergy, ...], Field(min_length=1)]
_LIST = BeforeValidator(_listed)
_DISTINCT = AfterValidator(_distinct)
_POINTS = Field(min_length=1, max_length=100)


def target_of(target: float | tuple[float, ...], point: int) -> float:
    return target[point] if isinstance(target, tuple) else target


class StudyTable(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class Molecule(StudyTable):
    """In a resolved study `atoms` holds the geometry, and `xyz` and `frame` are None.

    `ecp` is then None, or has an entry for each symbol that has a pseudopotential.
    """

    atoms: str = ""
    xyz: str | None = None
    frame: Count | None = None
    unit: Annotated[Literal["angstrom", "bohr"], BeforeValidator(_unit)] = "angstrom"
    basis: str | dict[str, str | Shells] = "cc-pvtz"
    ecp: str | dict[str, str | list[Any]] | None = None
    diffuse: Annotated[Whole, Field(ge=0, le=MOST_DIFFUSE)] | None = _unless_used()
    cartesian: bool = False
    charge: Annotated[Whole, Field(ge=-1000, le=1000)] = 0
    spin: Annotated[Whole, Field(ge=0)] = 0

    def build(self) -> gto.Mole:
        scale = 1 / BOHR if self.unit == "angstrom" else 1.0
        rows = [line.split() for line in self.atoms.splitlines() if line.strip()]
        atoms = [(label, [scale * parse_number(word) for word in position]) for label, *position in rows]
        basis = {label: self.shells(label) for label, _ in atoms}
        return build_mole(
            atoms, basis, cartesian=self.cartesian, charge=self.charge, spin=self.spin, ecp=self.potentials()
        )

    def potentials(self) -> dict[str, list[Any]]:
        entries = self.ecp.items() if isinstance(self.ecp, dict) else ()
        return {label: named_ecp(entry, label) if isinstance(entry, str) else entry for label, entry in entries}

    def shells(self, label: str) -> Shells:
        entry = self.basis if isinstance(self.basis, str) else self.basis.get(label)
        if entry is None:
            raise InputError(f"there is no basis for {label}")
        shells = named_basis(entry, label.removeprefix(GHOST)) if isinstance(entry, str) else entry
        # Beside a heavier atom's, hydrogen's would add nothing but linear dependence.
        if self.diffuse and (label != "H" or all(row.split()[0] == "H" for row in self.atoms.strip().splitlines())):
            return augmented(shells, self.diffuse)
        return shells


class Orbitals(StudyTable):
    """Keys that the method does not use are None. `sha256` identifies an imported wave function."""

    method: Annotated[Literal["hf", "dft", "casscf", "soci", "sci", "import"], BeforeValidator(_word)] = "hf"
    functional: str | None = None
    active_electrons: Count | None = None
    active_orbitals: Count | None = None
    external_orbitals: Count | None = None
    determinants: Annotated[Count, Field(le=limits.DETERMINANTS.most)] | None = _unless_used()
    file: str | None = None
    sha256: Annotated[str, Field(pattern="^[0-9a-f]{64}$")] | None = None

    _awaiting_spin: tuple[str, ...] = PrivateAttr(default=())

    @property
    def awaiting_spin(self) -> tuple[str, ...]:
        """The keys whose defaults are provisional, since they depend on a spin that the run is to find."""
        return self._awaiting_spin

    def awaiting(self, keys: set[str]) -> Self:
        copy = self.model_copy()
        copy._awaiting_spin = tuple(sorted(keys))
        return copy


class State(StudyTable):
    """Which state to solve. By default it is the lowest."""

    symmetry: Annotated[str, Field(max_length=40)] | None = None
    root: Annotated[Whole, Field(ge=1, le=MOST_ROOTS)] | None = _unless_used()

    @property
    def is_counted(self) -> bool:
        """Whether the states are counted up to this one. The lowest of a spin needs no counting."""
        return self.root is not None and (self.root > 1 or self.symmetry is not None)


class Truncation(StudyTable):
    """At most one key is given. With none, the sweep is chosen once the CI vector is known."""

    csfs: Annotated[tuple[Count, ...], _POINTS, _LIST, _DISTINCT] | None = None
    cutoffs: Annotated[tuple[Annotated[Number, Field(ge=0, le=1)], ...], _POINTS, _LIST, _DISTINCT] | None = None
    weights: Annotated[tuple[Annotated[Number, Field(gt=0, le=1)], ...], _POINTS, _LIST, _DISTINCT] | None = None


class Wavefunction(StudyTable):
    jastrow: bool = True
    cusp: bool = True


class Optimize(StudyTable):
    """`target_error` stays None unless it is given; see `Study.optimize_target`."""

    parameters: Annotated[
        tuple[Annotated[Literal["jastrow", "csf", "orbitals"], BeforeValidator(_word)], ...], _LIST, _DISTINCT
    ] = ("jastrow", "csf")
    target_error: Target | None = None
    max_minutes: Positive | None = None


class Sampling(StudyTable):
    target_error: Target = 0.001
    blocks: Blocks = 4
    max_minutes: Positive | None = None

    def target(self, point: int) -> float:
        """The target of a point, counted in the order of the truncation's list."""
        return target_of(self.target_error, point)


class Dmc(Sampling):
    timesteps: Annotated[tuple[Annotated[Number, Field(gt=0, le=1)], ...], Field(max_length=20), _LIST, _DISTINCT] = ()
    walkers: Annotated[Whole, Field(ge=1, le=limits.WALKERS.most)] = 4 * WALKERS_PER_BLOCK
    # These are left out of a dump at their defaults, which the first edition's content keys did not have.
    localisation: Annotated[Literal["tmoves", "dla", "dtm"], BeforeValidator(_word)] = Field(
        default="tmoves", exclude_if=lambda scheme: scheme == "tmoves"
    )
    fragments: bool = Field(default=True, exclude_if=bool)


class Properties(StudyTable):
    """`dipole_error` is in debye, and stays None unless it is given; see `properties`."""

    dipole: bool = False
    dipole_error: Positive | None = None
    density: bool = False

    @model_validator(mode="before")
    @classmethod
    def _error_implies_dipole(cls, given: Any) -> Any:
        return {"dipole": True} | given if isinstance(given, dict) and given.get("dipole_error") is not None else given

    @property
    def wanted(self) -> bool:
        return self.dipole or self.density


class Report(StudyTable):
    published: Published | None = None
    node_correction: Annotated[Number, Field(ge=0, le=2)] | None = _unless_used()


class Tables(StudyTable):
    name: str = ""
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 1
    edition: Annotated[Whole, Field(ge=FIRST, le=CURRENT)] = CURRENT
    accuracy: Annotated[Literal["quick", "standard", "chemical"], BeforeValidator(_word)] = Field(
        default="standard", exclude_if=lambda accuracy: accuracy == "standard"
    )
    molecule: Molecule = Molecule()
    state: State = State()
    orbitals: Orbitals = Orbitals()
    truncation: Truncation = Truncation()
    wavefunction: Wavefunction = Wavefunction()
    optimize: Optimize = Optimize()
    vmc: Sampling = Sampling()
    dmc: Dmc = Dmc()
    properties: Properties = Field(default=Properties(), exclude_if=lambda table: not table.wanted)
    report: Report = Report()

    @property
    def finds_spin(self) -> bool:
        """Whether the run is to find the spin. Until then `molecule.spin` is provisional."""
        return self.edition > FIRST and self.orbitals.sha256 is None and "spin" not in self.molecule.model_fields_set

    @model_serializer(mode="wrap")
    def _without_provisional(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A dump that held provisional values would state them when it is loaded."""
        tables = dump(self)
        if self.finds_spin:
            for name, keys in (("molecule", ("spin",)), ("orbitals", self.orbitals.awaiting_spin)):
                for key in keys:
                    tables.get(name, {}).pop(key, None)
        return tables
