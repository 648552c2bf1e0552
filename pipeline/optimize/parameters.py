"""What the optimiser changes in a trial function, and how a step changes it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import xarray as xr
from scipy.linalg import expm

from ..arrays import Floats, Integers
from ..editions import FIRST
from ..wavefunction.trial import Trial
from .rotations import rotation_pairs

# The Jastrow parameters, this many leading CSFs and the rotations of the leading determinant's orbitals are strongly
# coupled, and each is a direction of its own in the linear method. The rest, the tail, are nearly orthogonal. They
# enter through a few collective directions, so that the cost is linear in their number.
_COUPLED_CSFS = 100
_COUPLED_ROTATIONS = 400


def ends_in_descent(edition: int, excited: bool, varied_csfs: int, rotating: bool) -> bool:
    """With few parameters a descent saves little, and its lighter weight on rare samples leaves a higher variance."""
    return edition > FIRST and not excited and (rotating or varied_csfs > 1 + _COUPLED_CSFS)


def _secluded(trial: Trial, varied: bool) -> Integers:
    """Parallel spins' three-body terms at the core of Li or Be, where two such electrons seldom meet."""
    mol, centres = trial.mol, trial.jastrow.centres if trial.jastrow and varied else ()
    light = (each for each in centres if mol.atom_charge(each.atom) in (3, 4) and not mol.atom_nelec_core(each.atom))
    return np.unique([each.three_body[1] for each in light]).astype(int)


@dataclass(frozen=True, eq=False)
class Parameters:
    jastrow: Floats
    csfs: Floats
    rotation: Floats  # (orbitals, orbitals), orthogonal, to multiply the original orbitals; empty for none

    @classmethod
    def of(cls, trial: Trial, rotating: bool) -> Self:
        jastrow = trial.jastrow.parameters if trial.jastrow else np.zeros(0)
        return cls(jastrow, trial.expansion.coefficients, np.eye(trial.orbitals.shape[1] if rotating else 0))

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset, prefix: str = "") -> Self:
        jastrow, csfs = (dataset[prefix + name].to_numpy() for name in ("jastrow_parameters", "csf_coefficients"))
        rotation = dataset.get(prefix + "orbital_rotations")
        return cls(jastrow, csfs, np.eye(0) if rotation is None else rotation.to_numpy())

    def variables(self, prefix: str = "") -> dict[str, xr.Variable]:
        arrays: dict[str, tuple[tuple[str, ...], Floats]] = {
            "jastrow_parameters": (("jastrow_parameter",), self.jastrow),
            "csf_coefficients": (("csf",), self.csfs),
        }
        if self.rotation.size:
            arrays["orbital_rotations"] = ("orbital", "rotated_orbital"), self.rotation
        return {prefix + name: xr.Variable(*array, {"units": "1"}) for name, array in arrays.items()}

    def applied_to(self, trial: Trial) -> Trial:
        trial = trial.with_parameters(self.jastrow, self.csfs)
        return replace(trial, orbitals=trial.orbitals @ self.rotation) if self.rotation.size else trial


@dataclass(frozen=True, eq=False)
class Varied:
    """The entries of a step: Jastrow parameters, CSF coefficients and rotations, each kind all or none."""

    jastrow: int = 0
    csfs: int = 0
    pairs: Integers = field(default_factory=lambda: np.zeros((0, 2), int))
    coupled: Integers = field(default_factory=lambda: np.zeros(0, int))
    tail: Integers = field(default_factory=lambda: np.zeros(0, int))
    norms: Floats = field(default_factory=lambda: np.zeros(0))  # of each ∂Ψ without the Jastrow factor; 0 if unknown
    secluded: Integers = field(default_factory=lambda: np.zeros(0, int))  # see `_secluded`

    @classmethod
    def of(cls, trial: Trial, names: Sequence[str]) -> Self:
        expansion = trial.expansion
        jastrow = len(trial.jastrow.parameters) if trial.jastrow and "jastrow" in names else 0
        csfs = expansion.csf_count if "csf" in names and expansion.csf_count > 1 else 0
        pairs = rotation_pairs(trial, bool(csfs)) if "orbitals" in names else np.zeros((0, 2), int)
        leading = np.argmax(np.abs(expansion.determinant_coefficients))
        occupied = np.isin(pairs, np.append(expansion.up[leading], expansion.down[leading])).any(axis=1)
        # The largest CSF is left out: it only sets the norm.
        ranked = jastrow + np.argsort(-np.abs(expansion.coefficients[:csfs]), kind="stable")[1:]
        rotations = jastrow + csfs + np.argsort(~occupied, kind="stable")
        strong = len(pairs) if len(pairs) <= _COUPLED_ROTATIONS else max(np.count_nonzero(occupied), 1)
        coupled = np.concatenate([np.arange(jastrow), ranked[:_COUPLED_CSFS], rotations[:strong]])
        occupations = trial.occupations[pairs]
        norms = np.concatenate([np.zeros(jastrow), np.ones(csfs), abs(occupations[:, 0] - occupations[:, 1])])
        tail = np.concatenate([ranked[_COUPLED_CSFS:], rotations[strong:]])
        return cls(jastrow, csfs, pairs, coupled, tail, norms, _secluded(trial, jastrow > 0))

    @property
    def count(self) -> int:
        return self.jastrow + self.csfs + len(self.pairs)

    def tail_values(self, parameters: Parameters) -> Floats:
        """The tail's CSF coefficients, and zero for its rotations."""
        return np.concatenate([np.zeros(self.jastrow), parameters.csfs[: self.csfs], np.zeros(len(self.pairs))])[
            self.tail
        ]

    def moved(self, parameters: Parameters, step: Floats, means: Floats) -> Parameters:
        """Those of Ψ + Σ step (Ψᵢ − means Ψ): exactly for the CSF coefficients, and to first order for the others."""
        jastrow, change, angles = np.split(step, [self.jastrow, self.jastrow + self.csfs])
        if self.jastrow:
            parameters = replace(parameters, jastrow=parameters.jastrow + jastrow)
        if self.csfs:
            csfs = parameters.csfs * (1 - change @ means[self.jastrow :][: self.csfs]) + change
            parameters = replace(parameters, csfs=csfs / np.linalg.norm(csfs))
        if len(angles):
            generator = np.zeros_like(parameters.rotation)
            generator[self.pairs[:, 1], self.pairs[:, 0]] = angles
            parameters = replace(parameters, rotation=parameters.rotation @ expm(generator - generator.T))
        return parameters
