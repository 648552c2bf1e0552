"""A methods paragraph that says, and cites, only what a run has used."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from ...bonds import fragment_labels
from ...editions import FIRST
from ...formats.basis import SMOOTH_BASIS
from ...optimize.parameters import ends_in_descent
from ...wavefunction.cusp import has_pseudopotential
from . import sources
from .sources import Paper
from .subject import Subject

_PARAMETERS = {"jastrow": "Jastrow factor", "csf": "expansion's coefficients", "orbitals": "orbitals"}


@dataclass(frozen=True)
class Usage:
    """What has run, of all that a study asks for."""

    csfs: int  # of the largest point
    determinants: int
    optimised: bool
    vmc: bool
    dmc: bool

    @classmethod
    def of(cls, summary: xr.Dataset) -> "Usage":
        names = "csfs", "determinants", "optimize_core_seconds", "vmc_walker_steps", "dmc_walker_steps"
        csfs, determinants, *ran = (np.max(summary[name].values, initial=0) if name in summary else 0 for name in names)
        return cls(int(csfs), int(determinants), *map(bool, ran))


@dataclass
class Bibliography:
    """Papers are numbered as they are first cited."""

    papers: list[Paper] = field(default_factory=list)

    def cite(self, *papers: Paper) -> str:
        self.papers += [paper for paper in dict.fromkeys(papers) if paper not in self.papers]
        numbers = sorted({1 + self.papers.index(paper) for paper in papers})
        return f" [{', '.join(map(str, numbers))}]" if numbers else ""


def methods_paragraph(subject: Subject, usage: Usage, version: str | None, bibliography: Bibliography) -> str:
    parts = [*_chemistry(subject, bibliography)]
    if usage.optimised or usage.vmc or usage.dmc:
        parts += [*_trial_function(subject, usage, bibliography), *_sampling(subject, usage, bibliography)]
    program = f"dmcflow {version}" if version else "dmcflow"
    return " ".join([f"{subject.formula} was computed with {program} (edition {subject.study.edition}).", *parts])


def _chemistry(subject: Subject, bibliography: Bibliography) -> Iterator[str]:
    cite, table = bibliography.cite, subject.orbitals
    if subject.potentials:
        families = (
            f"{sources.as_printed(name) if name else 'imported ones'} on {_joined(elements)}"
            + cite(*(paper for element in elements if name for paper in sources.potential_papers(name, element)))
            for name, elements in subject.potentials.items()
        )
        yield f"The pseudopotentials were {'; '.join(families)}."
    else:
        yield "All electrons were treated."
    bases = (
        _basis(name, subject)
        + (f" on {_joined(elements)}" if len(subject.bases) > 1 else "")
        + cite(*(paper for element in elements if name for paper in sources.basis_papers(name, element)))
        for name, elements in subject.bases.items()
    )
    yield f"The basis was {'; '.join(bases)}{', with Cartesian functions' * bool(subject.mol.cart)}."
    if diffuse := subject.study.molecule.diffuse:
        yield f"It was augmented by {diffuse} set{'s' * (diffuse > 1)} of diffuse shells."
    method = subject.orbital_method + (cite(sources.HEAT_BATH) if table.method == "sci" else "")
    start = ", started from imported orbitals" if table.sha256 and table.method != "import" else ""
    library = f"integrals from PySCF{cite(sources.PYSCF)}"
    library += f" and the functional from Libxc{cite(sources.LIBXC)}" if table.method == "dft" else ""
    yield f"The {subject.state_name} state's orbitals came from {method}{start}, with {library}."
    if (subject.study.state.root or 1) > 1 and table.method != "import":
        yield f"They were {'state-weighted natural orbitals' if table.method == 'sci' else 'state-averaged'}."
    if table.method == "sci" and subject.study.edition != FIRST:
        core = (subject.mol.nelectron - (table.active_electrons or 0)) // 2
        if core + (table.active_orbitals or 0) < subject.mol.nao:
            yield "If that space ended inside a degenerate shell, it was extended by the rest of the shell."


def _trial_function(subject: Subject, usage: Usage, bibliography: Bibliography) -> Iterator[str]:
    cite, study, mol = bibliography.cite, subject.study, subject.mol
    jastrow = (
        "times a one-, two- and three-body Jastrow factor" if study.wavefunction.jastrow else "with no Jastrow factor"
    )
    if usage.determinants > 1:
        yield (
            f"The trial function was an expansion in up to {usage.determinants:,} determinants, evaluated by the table "
            f"method{cite(sources.TABLE_METHOD)}, {jastrow}."
        )
    else:
        yield f"The trial function was one determinant {jastrow}."
    bare = any(mol.atom_charge(atom) and not has_pseudopotential(mol, atom) for atom in range(mol.natm))
    if study.wavefunction.cusp and bare:
        yield f"The orbitals were given the exact cusp at each all-electron nucleus{cite(sources.CUSPS)}."
    varied = [name for kind, name in _PARAMETERS.items() if kind in study.optimize.parameters]
    varied = [name for name in varied if name != _PARAMETERS["csf"] or usage.csfs > 1]
    below = subject.state.below if subject.state else ()
    if usage.optimised and varied:
        method = f"the linear method{cite(sources.LINEAR_METHOD)}"
        kinds = study.optimize.parameters
        if ends_in_descent(study.edition, bool(below), usage.csfs * ("csf" in kinds), "orbitals" in kinds):
            method += f" and then by averaged gradient steps{cite(sources.AVERAGED_DESCENT)}"
        yield f"The energy was {'made stationary' if below else 'minimised'} over the {_joined(varied)} by {method}."
    if below:
        yield f"The state lies above {len(below)} of its irrep, so neither VMC nor DMC is an upper bound."


def _sampling(subject: Subject, usage: Usage, bibliography: Bibliography) -> Iterator[str]:
    cite, study = bibliography.cite, subject.study
    if usage.vmc:
        yield "The trial function's energy was sampled by variational Monte Carlo."
    if usage.dmc:
        steps = _joined(f"{timestep:g}" for timestep in study.dmc.timesteps)
        timesteps = f"a time step of {steps} a.u."
        if len(study.dmc.timesteps) > 1:
            timesteps = f"time steps of {steps} a.u., extrapolated linearly to zero,"
        yield (
            f"Fixed-node diffusion Monte Carlo{cite(sources.DMC_MOVES)} used {timesteps} and populations of "
            f"{study.dmc.walkers:,} walkers."
        )
        damped = f"damped{cite(sources.DAMPING)} and " if study.edition > FIRST else ""
        apart = ", for each fragment on its own" * bool(
            damped and study.dmc.fragments and fragment_labels(subject.mol).any()
        )
        yield f"The branching energy was {damped}cut off{cite(sources.ENERGY_CUT)}{apart}."
        if _has_projectors(subject):
            yield f"The non-local pseudopotentials were treated by {_localisation(subject, bibliography)}."
    if usage.vmc and usage.dmc and (slope := study.report.node_correction):
        yield (
            f"To correct for the fixed nodes, the best energy is DMC's less {slope:g} times its distance from VMC's, "
            f"since the two would meet at the exact energy{cite(sources.NODE_CORRECTION)}."
        )
    if usage.vmc and usage.dmc and study.properties.wanted:
        yield "Properties are extrapolated estimates: twice the mixed estimate less the variational one."
    if usage.vmc or usage.dmc:
        yield f"Errors are one standard error, from reblocking{cite(sources.REBLOCKING)}."


def _localisation(subject: Subject, bibliography: Bibliography) -> str:
    cite, scheme, parts = bibliography.cite, subject.study.dmc.localisation, []
    if scheme != "dla":
        parts.append(f"size-consistent T-moves{cite(sources.T_MOVES)}")
        if subject.study.edition > FIRST:
            parts[0] += f" with an acceptance step{cite(sources.ACCEPTED_T_MOVES)}"
    if scheme != "tmoves":
        parts.append(f"the determinant localisation approximation{cite(sources.DETERMINANT_LOCALISATION)}")
    return _joined(parts)


def _has_projectors(subject: Subject) -> bool:
    """Those of hydrogen and helium are local."""
    channels = (channel for _, channels in subject.study.molecule.potentials().values() for channel in channels)
    return any(term[1] for momentum, powers in channels if momentum >= 0 for terms in powers for term in terms)


def _basis(name: str | None, subject: Subject) -> str:
    if name is None:
        return "imported" if subject.study.orbitals.sha256 else "a custom set"
    cut = name.lower() == SMOOTH_BASIS
    return "Roos's triple-zeta atomic natural orbitals, cut to the size of cc-pVTZ" if cut else sources.as_printed(name)


def _joined(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last
