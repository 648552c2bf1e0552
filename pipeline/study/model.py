"""A study: everything that decides a run's results."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from numpy.typing import ArrayLike
from pydantic import PrivateAttr
from pyscf import gto

from ..chemistry.solution import Solution
from ..errors import InputError
from ..formats.orbitals.external import ExternalFunction
from ..formats.orbitals.pyscf_objects import from_arrays, from_pyscf
from ..formats.orbitals.roots import choose_root
from ..formats.text import located
from ..relations.given import Relation
from .files import earlier_version, find_study, merged, read_members
from .messages import parse_tables
from .resolve import resolve
from .system.sources import describe_import, reread
from .tables import Tables, target_of


@dataclass(frozen=True)
class _Origin:
    """What a study was made from, before any default was filled in. It has no part in comparing studies."""

    tables: Mapping[str, Any] = field(compare=False)
    folder: Path = field(compare=False)
    changes: tuple[Mapping[str, Any], ...] = field(default=(), compare=False)
    relations: Mapping[int, Relation] = field(default_factory=dict, compare=False)
    file: Path | None = field(default=None, compare=False)


class Study(Tables):
    """`Study(molecule={"atoms": "He 0 0 0"})` takes the tables of a study file and fills in every default.

    Bad input raises InputError. `Study(**study.model_dump(mode="json"))` is the same study and needs no file.
    """

    _from_python: ExternalFunction | None = PrivateAttr(default=None)
    _origin: _Origin = PrivateAttr()

    def __init__(self, /, **tables: Any) -> None:
        super().__init__(**dict(resolve(tables, Path())))
        self._origin = _Origin(tables, Path.cwd())

    @classmethod
    def _resolved(cls, tables: Mapping[str, Any], folder: Path, file: Path | None = None) -> Self:
        study = cls.model_construct(**dict(resolve(tables, folder)))
        study._origin = _Origin(tables, folder.absolute(), file=file)
        return study

    @classmethod
    def load(cls, source: str | Path) -> "Study":
        """The study in a file, or the bundled study of that name."""
        path = find_study(source)
        with located(source):
            members, relations = read_members(path)
            if len(members) > 1:
                raise InputError(f"it holds a series of {len(members)} studies; use load_series")
            if relations:
                raise InputError(f"{min(relations)}: they need several studies; add [[series]] entries")
            return Study._resolved(members[0], path.parent, path)

    @classmethod
    def from_pyscf(cls, calculation: Any, /, **tables: Any) -> Self:
        """A study of a finished PySCF SCF, CASCI, CASSCF or selected-CI calculation."""
        return cls._of(from_pyscf(calculation), tables)

    @classmethod
    def from_arrays(
        cls,
        mol: gto.Mole,
        mo_coeff: ArrayLike,
        coefficients: ArrayLike,
        up: ArrayLike,
        down: ArrayLike,
        **tables: Any,
    ) -> Self:
        """A study of Σₖ coefficients[k] · det φ_up[k] · det φ_down[k]. Orbitals count from 0."""
        return cls._of(from_arrays(mol, mo_coeff, coefficients, up, down), tables)

    @classmethod
    def _of(cls, imported: ExternalFunction, tables: dict[str, Any]) -> Self:
        given = parse_tables(
            {key: tables[key] for key in ("edition", "molecule", "orbitals", "state") if key in tables}
        )
        imported = choose_root(imported, given.state.root, given.state.symmetry)
        if given.orbitals.file is not None:
            raise InputError("orbitals.file: this study's wave function comes from Python; remove the key")
        molecule, orbitals = describe_import(imported, given.molecule, given.orbitals, given.edition)
        study = cls(**tables | {"molecule": molecule, "orbitals": orbitals})
        study._from_python = imported
        return study

    def replace(self, **tables: Any) -> Self:
        """A copy with some keys changed. Defaults that were filled in stay as they are, unless they await the spin."""
        study = type(self)(**merged(self.model_dump(), tables))
        if (study.orbitals.sha256, study.state) == (self.orbitals.sha256, self.state):
            study._from_python = self._from_python
        study._origin = replace(self._origin, changes=(*self._origin.changes, tables))
        return study

    def stated(self, table: str) -> Mapping[str, Any]:
        """The keys that were given for a table, before any default was filled in."""
        return self._origin.tables.get(table, {})

    def with_defaults(self, tables: Mapping[str, Mapping[str, Any]]) -> Self:
        """The same input with more keys given. Unlike `replace`, it chooses the other defaults anew."""
        given = {name: {**self.stated(name), **keys} for name, keys in tables.items()}
        return self._resolved({**self._origin.tables, **given}, self._origin.folder) if given else self

    def in_series(self, alone: "Study", targets: Mapping[str, Any], relations: Mapping[int, Relation]) -> Self:
        """As a member of these. Under an earlier edition it is the study `alone`, with these `targets`."""
        study = self.model_copy()
        own = {place: each for place, each in relations.items() if self.name in each.members}
        study._origin = replace(alone._origin, changes=(targets,) if targets else (), relations=own)
        return study

    @property
    def relations(self) -> Mapping[int, Relation]:
        """The differences and curves of its file that it is a member of, by their place in the series."""
        return self._origin.relations

    def under(self, edition: int) -> Self:
        """The same input with an earlier edition's defaults, unless it states its own edition."""
        tables = self._origin.tables
        if self._origin.file and (earlier := earlier_version(self._origin.file, edition)):
            tables = read_members(earlier)[0][0]
        study = self._resolved({"edition": edition, **tables}, self._origin.folder)
        study._from_python = self._from_python
        for tables in self._origin.changes:
            study = study.replace(**tables)
        return study

    def source(self) -> ExternalFunction | None:
        """The imported wave function as it was read, if there is one. Only the driver can call this."""
        if self.orbitals.sha256 is None:
            return None
        return self._from_python or reread(self.molecule, self.orbitals, self.state)

    def imported(self) -> Solution | None:
        """The result if the method is "import", and otherwise the start. Only the driver can call this."""
        source = self.source()
        return None if source is None else source.solution()

    def optimize_target(self, point: int) -> float:
        """The energy that parameter noise may cost a point: as given, or half of its finest error bar."""
        if self.optimize.target_error is not None:
            return target_of(self.optimize.target_error, point)
        stages = (self.vmc, self.dmc) if self.dmc.timesteps else (self.vmc,)
        return min(stage.target(point) for stage in stages) / 2
