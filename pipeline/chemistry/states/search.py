"""The lowest state, by a contest in three rounds: Hartree-Fock, CASSCF and NEVPT2. See `docs/chemistry.md`."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from pyscf import gto

from ...errors import InputError
from ..integrals import reproducible
from ..orbitals.determinant import MeanField
from ..orbitals.mcscf import Partition, descend
from ..solution import Rival
from .bases import BasisPart, PartOrbitals, atomic_numbers
from .correlation import frontier_casscf, second_order, term_of
from .frontier import LARGEST_SIZE, Filling, Frontier
from .point_group import PointGroup, point_group
from .terms import Symmetry, Term, determinant_term, read_symmetry

log = logging.getLogger(__name__)

# All in hartree. No exchange energy makes up for a gap this wide, so the closed shell is the ground state.
PLAIN_GAP = 0.12
# How far behind a state may be and go on: in the common orbitals, after Hartree-Fock, and after CASSCF.
# The first is wide because a change of d occupation relaxes by electron volts.
FROZEN_REACH, D_SHELL_REACH, MEAN_FIELD_REACH, CASSCF_REACH = 0.15, 0.35, 0.07, 0.04
STARTS_PER_SPIN = 5
MEAN_FIELD_GAIN = 1e-6
# A gap is too close to call below this, plus this share of what the last round changed it by.
UNCERTAINTY, UNCERTAIN_SHARE = 0.004, 0.5
# Within this, as at dissociation or between the components of one term, the simplest state is taken.
TIE = 3e-4
# The frontier grows to this many orbitals to reach a symmetry that was asked for.
WIDEST_SIZE = 12
# With more open shells or degenerate orbitals than this, a search would cost more than the run.
MOST_ORBITALS = 10


class StateRequest(NamedTuple):
    spin: int | None = None
    symmetry: str | None = None
    most_open_shells: int | None = None  # that the active space can hold
    one_determinant: bool = False


class FoundState(NamedTuple):
    """Where the study's own method is to start."""

    group: PointGroup
    symmetry: Symmetry | None  # as asked for
    term: Term
    open_shells: int
    starts: tuple[PartOrbitals, ...]  # closed, open, empty
    rivals: tuple[Rival, ...] = ()
    searched: bool = True
    correlated: PartOrbitals | None = None  # the core and frontier of its CASSCF, if it had one


@dataclass(eq=False)
class _Candidate:
    filling: Filling
    wanted: bool
    term: Term
    determinant: PartOrbitals
    energies: list[float]  # as far as it got: Hartree-Fock, CASSCF, and with polarisation CASSCF and NEVPT2
    correlated: PartOrbitals | None = None


def find_state(mol: gto.Mole, request: StateRequest) -> FoundState:
    """The lowest state that meets the request, and those of any kind that lie below it or near. Ignores `mol.spin`."""
    with reproducible():
        return _Contest(mol, request).run()


class _Contest:
    def __init__(self, mol: gto.Mole, request: StateRequest) -> None:
        self.mol, self.request, self.group = mol, request, point_group(mol)
        self.symmetry = None if request.symmetry is None else read_symmetry(request.symmetry, self.group)
        self.d_shell = any(20 < z <= 30 or 38 < z <= 48 or 56 < z <= 80 for z in atomic_numbers(mol))
        # A state that is asked for may need functions that the ground state does not.
        self.small = BasisPart(mol, self.group, 0 if self.symmetry is None else 1)
        if len(self.small.basis.irreps) < (mol.nelectron + (request.spin or 1)) // 2:
            self.small = BasisPart(mol, self.group)
        self.frontier = Frontier(self.small)

    def run(self) -> FoundState:
        closed = Term(0, 0, None if self.group.shape == "other" else 0)
        if self.frontier.gap > PLAIN_GAP and not self.request.spin and self._admits(closed):
            start = PartOrbitals(self.frontier.orbitals, self.small.functions)
            return FoundState(self.group, self.symmetry, closed, 0, (start,))

        spin = self.request.spin or self.mol.nelectron % 2
        if self.symmetry is None and self.frontier.window(spin).active > MOST_ORBITALS:
            start = PartOrbitals(self.frontier.orbitals, self.small.functions)
            return FoundState(self.group, None, Term(spin, None), spin, (start,), searched=False)

        window, fillings = self._starts(spin)
        candidates = self._mean_field_round(window, fillings)
        field = self._after_mean_field(candidates)
        named = self.symmetry is not None and self.symmetry.momentum is not None
        if len(field) > 1 or named:
            field = self._casscf_round(window, field)
        elif len((only := field[0]).filling.open) == only.term.spin:
            only.term = determinant_term(
                self.small.integrals.mol, self.group, only.determinant.orbitals, only.term.spin
            )
        self._second_order_round(window, field)

        winner = self._winner(field)
        # Another occupation of the same shells can end lower in the whole basis.
        starts = [winner] + [
            other
            for other in candidates
            if other is not winner
            and (other.term[:2], other.filling.pattern) == (winner.term[:2], winner.filling.pattern)
            and len(other.filling.open) == len(winner.filling.open)
        ]
        return FoundState(
            self.group,
            self.symmetry,
            winner.term,
            len(winner.filling.open),
            tuple(start.determinant for start in starts),
            self._rivals(winner, field),
            correlated=winner.correlated,
        )

    def _admits(self, term: Term) -> bool:
        return self.symmetry is None or self.symmetry.admits(term)

    def _wanted(self, filling: Filling) -> bool:
        spin, _, most, one_determinant = self.request
        return (
            spin in (None, filling.spin)
            and (self.symmetry is None or filling.irrep in self.symmetry.irreps)
            and (most is None or len(filling.open) <= most)
            and not (one_determinant and len(filling.open) > filling.spin)
        )

    def _starts(self, spin: int) -> tuple[Partition, list[Filling]]:
        """The frontier, and the few configurations of each spin that could be the lowest, or the lowest wanted."""
        for size in (LARGEST_SIZE if self.symmetry else None, WIDEST_SIZE):
            window = self.frontier.window(spin, size)
            if window.active > WIDEST_SIZE:
                break
            every = sorted(self.frontier.fillings(window), key=lambda filling: filling.energy)
            if wanted := self._promising(filter(self._wanted, every), repeats=self.symmetry is not None):
                return window, list(dict.fromkeys(wanted + self._promising(every)))
        raise self._unreachable()

    def _promising(self, fillings: Iterable[Filling], repeats: bool = False) -> list[Filling]:
        """`fillings` are by rising energy. Without `repeats`, one component stands for a term of an atom or a line."""
        components = {"atom": (0, 3, 4, 7), "linear": (0, 1, 3, 4, 5, 7), "other": range(8)}[self.group.shape]
        distinct: dict[tuple[object, ...], Filling] = {}
        for each in fillings:
            if repeats or each.irrep in components:
                irrep = each.irrep if repeats or self.group.shape != "atom" else None
                distinct.setdefault((each.spin, irrep, each.pattern, len(each.open)), each)
        chosen, ranked = [], list(distinct.values())
        reach = D_SHELL_REACH if self.d_shell else FROZEN_REACH
        for spin in sorted({each.spin for each in ranked}):
            own = [each for each in ranked if each.spin == spin]
            # One configuration does a low spin no justice where bonds are broken, so each has a start.
            limit = (own[0].energy if spin < ranked[0].spin else ranked[0].energy) + reach
            chosen += [each for each in own if each.energy < limit][:STARTS_PER_SPIN]
        return chosen

    def _mean_field_round(self, window: Partition, fillings: list[Filling]) -> list[_Candidate]:
        """Both spins of a configuration share the orbitals of the higher."""
        solved, candidates = {}, []
        for filling in fillings:
            key = filling.closed, filling.open
            if key not in solved:
                mean_field = MeanField(self.small.integrals, len(filling.open))
                solved[key] = descend(mean_field, self.frontier.arranged(window, filling), MEAN_FIELD_GAIN)[0]
            orbitals = PartOrbitals(solved[key].orbitals, self.small.functions)
            term, energy = Term(filling.spin, filling.irrep), solved[key].energy + filling.coupling
            candidates.append(_Candidate(filling, self._wanted(filling), term, orbitals, [energy]))
        self._log("Hartree-Fock", candidates)
        return sorted(candidates, key=lambda each: each.energies[0])

    def _after_mean_field(self, candidates: list[_Candidate]) -> list[_Candidate]:
        """Correlation favours low spins and closed shells, so the best of these go on however far behind."""
        kept = []
        for pool in ([each for each in candidates if each.wanted], candidates):
            leader = pool[0]
            for each in pool:
                peers = [other for other in pool if other.term.spin == each.term.spin]
                simplest = min(peers, key=lambda other: len(other.filling.open))
                lower = each.term.spin < leader.term.spin
                behind = each.energies[0] - (peers[0] if lower else leader).energies[0]
                closed = each is simplest and len(each.filling.open) < len(leader.filling.open)
                if behind < MEAN_FIELD_REACH / (2 if lower else 1) or closed:
                    kept.append(each)
        if self.symmetry and self.symmetry.momentum is not None:  # which has the term is not known yet
            kept += [each for each in candidates if each.wanted]
        return list(dict.fromkeys(kept))

    def _casscf_round(self, window: Partition, field: list[_Candidate]) -> list[_Candidate]:
        integrals = self.small.integrals
        for each in field:
            if self.mol.nelectron - 2 * window.core > 1:
                state = frontier_casscf(integrals, each.determinant.orbitals, window, *each.filling[:2])
                each.term = term_of(integrals, self.group, state, window)
                each.energies.append(state.energy)
                each.correlated = PartOrbitals(state.orbitals.take(slice(sum(window))), self.small.functions)
            else:
                each.term = determinant_term(integrals.mol, self.group, each.determinant.orbitals, 1)
            each.wanted = each.wanted and self._admits(each.term)
        self._log("CASSCF", field)
        if not any(each.wanted for each in field):
            raise self._unreachable()
        distinct: list[_Candidate] = []
        for each in sorted(field, key=lambda each: (not each.wanted, *_complexity(each), each.energies[0])):
            if not any(self._same(each, other) for other in distinct):
                distinct.append(each)
        return distinct

    def _same(self, first: _Candidate, second: _Candidate) -> bool:
        """Whether two starts ended in one state, or in two components of one term."""
        names = {each.term.name(self.group) for each in (first, second)}
        return len(names) == 1 and abs(first.energies[-1] - second.energies[-1]) < UNCERTAINTY / 2

    def _second_order_round(self, window: Partition, field: list[_Candidate]) -> None:
        best = min(each.energies[-1] for each in field if each.wanted)
        reach = MEAN_FIELD_REACH if self.d_shell else CASSCF_REACH
        near = [each for each in field if each.correlated and abs(each.energies[-1] - best) < reach]
        if len(near) < 2 or window.active > LARGEST_SIZE + 1:  # NEVPT2 costs as the eighth power
            return
        larger = BasisPart(self.mol, self.group, 1)
        if len(larger.functions) < len(self.small.functions):
            larger = self.small
        for each in near:
            assert each.correlated
            orbitals = larger.extended(each.correlated, sum(window), self.mol.nelectron // 2)
            state = frontier_casscf(larger.integrals, orbitals, window, *each.filling[:2])
            each.energies += [state.energy, state.energy + second_order(larger.integrals, state, window)]
        self._log("NEVPT2", near)

    def _winner(self, field: list[_Candidate]) -> _Candidate:
        wanted = [each for each in field if each.wanted]
        last = max(len(each.energies) for each in wanted)
        finalists = [each for each in wanted if len(each.energies) == last]
        lowest = min(finalists, key=lambda each: each.energies[-1])
        judged = -1
        if self.d_shell and last == 4 and self.group.shape == "atom" and not self.mol.charge:
            # Second order overbinds dⁿ⁺¹s against dⁿs², so it overrules CASSCF only beyond its uncertainty.
            close = [each for each in finalists if _gap(each, lowest)[1]]
            finalists, lowest, judged = close, min(close, key=lambda each: each.energies[2]), 2
        tied = [each for each in finalists if each.energies[judged] < lowest.energies[judged] + TIE]
        return min(tied, key=_complexity)

    def _rivals(self, winner: _Candidate, field: list[_Candidate]) -> tuple[Rival, ...]:
        """The lowest state, if it is another, and all that are too close to call."""
        rivals: dict[str, Rival] = {}
        for each in sorted(field, key=lambda each: _gap(each, winner)):
            (gap, close), name = _gap(each, winner), each.term.name(self.group)
            if (close or (gap < 0 and not rivals)) and name != winner.term.name(self.group):
                label = self.group.labels[each.filling.irrep]
                rivals.setdefault(name, Rival(name, each.term.spin, label, round(gap, 4), close))
        return tuple(rivals.values())

    def _unreachable(self) -> InputError:
        if self.symmetry is None:
            return InputError("molecule.spin: the basis or the active space has too few orbitals for this spin")
        return InputError(
            f"state.symmetry: no {self.symmetry.label} state of the frontier orbitals is the lowest of its spin and "
            f"irrep in {self.group.name}{' and a single determinant, as DFT needs' * self.request.one_determinant}; "
            "check the spin and the active space, or add state.root = 1 to look among all states"
        )

    def _log(self, method: str, field: list[_Candidate]) -> None:
        energies = ", ".join(f"{each.term.name(self.group)} {each.energies[-1]:.4f}" for each in field)
        log.debug("States by %s: %s", method, energies)


def _gap(first: _Candidate, second: _Candidate) -> tuple[float, bool]:
    """How far the first lies above the second in the last round that both reached, and if that is too close to call."""
    gaps = [float(ours - theirs) for ours, theirs in zip(first.energies, second.energies, strict=False)]
    doubt = 3 * UNCERTAINTY
    if len(gaps) == 4:
        doubt = UNCERTAINTY + UNCERTAIN_SHARE * max(abs(gaps[3] - casscf) for casscf in gaps[1:3])
    return gaps[-1], abs(gaps[-1]) < doubt


def _complexity(candidate: _Candidate) -> tuple[int, int, int]:
    return candidate.filling.spin, len(candidate.filling.open), candidate.filling.irrep
