"""One Prefect task for each stage. They run in the flow's process and only wait there for the workers.

A task that waited for its blocks on a worker would hold the slot that they need.
"""

import functools
import logging
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

from prefect import Task
from prefect.cache_policies import NO_CACHE
from prefect.states import Cancelled

from ..pipeline.chemistry import expansion_energy, sweep_counts
from ..pipeline.chemistry.energy import has_integrals
from ..pipeline.chemistry.solution import Solution
from ..pipeline.chemistry.states.naming import with_state
from ..pipeline.editions import FIRST
from ..pipeline.errors import InputError, RunError
from ..pipeline.optimize import optimize, optimized_trial
from ..pipeline.report.state import describe_rivals, describe_state
from ..pipeline.sampling.dmc import run_dmc
from ..pipeline.sampling.stage import Checkpoint, Farm, Seed, derive_seed
from ..pipeline.sampling.tallies.tally import Tallies
from ..pipeline.sampling.vmc import run_vmc
from ..pipeline.store.datasets import truncation_nodes
from ..pipeline.store.disk.lock import StoreError
from ..pipeline.store.forms import form_nodes, read_trial
from ..pipeline.store.journals import drop_journal
from ..pipeline.store.plan import Stage
from ..pipeline.store.solutions import read_solution, solution_nodes
from ..pipeline.study.properties import tallies_of
from ..pipeline.wavefunction.trial import Trial
from . import chemistry
from .cluster.farm import ClusterError
from .driving import Steps, drive, drive_optimization
from .journals import journal_of
from .run import Run, Stopped

log = logging.getLogger(__name__)

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Size(int):
    """A point's CSF count, which reads well in the name of a task run."""

    def __format__(self, _: str) -> str:
        return f"{int(self)} CSF" if self == 1 else f"{int(self):,} CSFs"


@dataclass(frozen=True)
class Start:
    """The optimised smallest expansion, whose Jastrow factor every point starts from."""

    trial: Trial
    checkpoint: Checkpoint


def _stage(name: str) -> Callable[[Callable[Concatenate[Run, Arguments], Result]], Task[..., Result]]:
    """A task whose failure is that of its `csfs` argument's point, or without one, of the whole run."""

    def decorate(function: Callable[Concatenate[Run, Arguments], Result]) -> Task[..., Result]:
        @functools.wraps(function)
        def guarded(run: Run, *arguments: Any, **keywords: Any) -> Result:
            try:
                return function(run, *arguments, **keywords)
            except Stopped as reason:
                return cast(Result, Cancelled(message=str(reason)))
            except Exception as error:
                _note_failure(run, error, next((size for size in arguments if isinstance(size, Size)), None))
                raise

        # Prefect's cache key misses changes to the code that a task calls; the store has keys of its own.
        return Task(guarded, name=name.split(",")[0], task_run_name=name, cache_policy=NO_CACHE, persist_result=False)

    return decorate


def _note_failure(run: Run, error: Exception, csfs: Size | None) -> None:
    expected = isinstance(error, InputError | RunError)
    message = str(error) if expected else f"{type(error).__name__}: {error}"
    if csfs is None or isinstance(error, StoreError | ClusterError):
        run.stop(error)
    elif (flag := f"failed: {message}") not in run.failures[csfs]:
        log.error("%s", f"The point with {csfs} {flag}", exc_info=not expected)
        run.failures[csfs].append(flag)
    run.note_change()


@_stage("Orbitals")
def find_orbitals(run: Run) -> Solution:
    """Also settles the sweep and its trial functions' forms.

    A run's time budget does not cut this short, since its steps may be longer than the budget.
    """
    study = run.study
    nodes = run.store.load(run.chemistry)
    if nodes is None:
        run.note_change()
        log.info(
            "Orbitals: %s",
            "importing" if study.orbitals.method == "import" else study.orbitals.method.upper(),
        )
        clock = time.thread_time()
        solution, seconds = study.imported(), 0.0
        if solution is None or study.orbitals.method != "import":
            tables = study.molecule, study.orbitals, study.state, study.edition
            arguments = *tables, solution, run.workers.chemistry_threads
            with journal_of(run) as (check, journal):
                solution, seconds = run.workers.call(check, chemistry.orbitals, *arguments, journal)
        else:
            solution = with_state(solution)
        run.store.save(run.chemistry, solution_nodes(solution, seconds + time.thread_time() - clock))
        drop_journal(run.store, run.chemistry)
        # Go on from what was saved, so that a continued run sees the very same arrays.
        nodes = run.store.load(run.chemistry)
        assert nodes is not None
    solution = read_solution(nodes)
    run.counts = sweep_counts(solution, **study.truncation.model_dump())
    run.sketches = solution.sketches
    plan = run.plan()  # finds damage before anything is computed
    forms = {point.form: point.csfs for point in plan.points} | {plan.jastrow_form: int(solution.cuts[0])}
    for piece, csfs in forms.items():
        if piece and run.store.record(piece) is None:
            parts = solution.mol, solution.orbitals, solution.expansion.head(csfs)
            run.store.save(piece, form_nodes(Trial.build(*parts, **study.wavefunction.model_dump())))
    run.note_change()
    run.save()  # now, or a disk that fills before the next save would leave results that no plan names
    sweep = ", ".join(map(str, sorted(set(run.counts))))
    log.info("Orbitals: %.6f Ha. CSFs in the sweep: %s", solution.energy, sweep)
    if solution.state:
        log.info("%s", describe_state(solution.state))
        for note in describe_rivals(solution.state):
            log.warning("%s", note)
    return solution


@_stage("Truncation, {csfs}")
def truncate(run: Run, csfs: Size, solution: Solution) -> Trial:
    """The point's trial function before optimisation. Its weight and ⟨H⟩ are saved."""
    run.check()
    piece, expansion = run.plan().point(csfs).expansion, solution.expansion.head(csfs)
    if run.store.record(piece) is None:
        arguments = replace(solution, expansion=expansion), expansion
        if has_integrals(solution.mol, solution.orbitals):  # from the import; a worker would find them again
            energy, seconds = expansion_energy(*arguments), 0.0
        else:
            energy, seconds = run.workers.call(run.check, expansion_energy, *arguments)
        run.store.save(piece, truncation_nodes(expansion, energy, seconds))
        run.note_change()
    return _first_guess(run, solution, csfs, run.plan().point(csfs).form)


@_stage("First Jastrow factor")
def optimize_first_jastrow(run: Run, solution: Solution) -> Start | None:
    stage = run.plan().jastrow
    if stage is None:
        return None
    trial = _first_guess(run, solution, int(solution.cuts[0]), run.plan().jastrow_form)
    checkpoint = drive_optimization(run, stage, "First Jastrow factor", _optimization(run, trial, stage))
    return Start(optimized_trial(trial, checkpoint.series), checkpoint)


@_stage("Optimisation, {csfs}")
def optimize_point(run: Run, csfs: Size, trial: Trial, start: Start | None) -> Trial:
    stage = run.plan().point(csfs).optimize
    if stage is None:
        return trial
    resume = None
    if start and start.trial.expansion.csf_count == csfs:
        resume = replace(start.checkpoint, core_seconds=0.0)
    elif start:
        trial = trial.with_jastrow_of(start.trial)
    steps = _optimization(run, trial, stage)
    return optimized_trial(trial, drive_optimization(run, stage, f"Optimisation, {csfs}", steps, resume).series)


@_stage("VMC, {csfs}")
def sample_vmc(run: Run, csfs: Size, trial: Trial) -> None:
    stage, vmc = run.plan().point(csfs).vmc, run.study.vmc
    seed, tallies = _seed(run, stage, "vmc", int(csfs)), _tallies(run, csfs, stage, trial)

    def steps(farm: Farm, resume: Checkpoint | None) -> Iterator[Checkpoint]:
        return run_vmc(trial, stage.target_error, vmc.blocks, seed, farm, resume, run.study.edition, tallies)

    drive(run, stage, f"VMC, {csfs}", steps, vmc.max_minutes)


@_stage("DMC, {csfs}, τ = {timestep:g}")
def sample_dmc(run: Run, csfs: Size, trial: Trial, timestep: float) -> None:
    dmc = run.study.dmc
    stage = run.plan().point(csfs).dmc[dmc.timesteps.index(timestep)]
    seed = _seed(run, stage, "dmc", int(csfs), timestep)
    method = run.study.edition, dmc.localisation, _tallies(run, csfs, stage, trial), bool(run.sketches), dmc.fragments

    def steps(farm: Farm, resume: Checkpoint | None) -> Iterator[Checkpoint]:
        return run_dmc(trial, timestep, stage.target_error, dmc.walkers, dmc.blocks, seed, farm, resume, *method)

    drive(run, stage, f"DMC, {csfs}, τ = {timestep:g}", steps, dmc.max_minutes)


def _tallies(run: Run, csfs: Size, stage: Stage, trial: Trial) -> Tallies:
    """Only the largest point has a target for its dipole. Time steps share it as they do the energy's."""
    point = run.plan().point(csfs)
    mixed, target = stage in point.dmc, point.dmc_target_error if point.dmc else point.vmc.target_error
    share = math.inf if csfs < max(run.counts) else stage.target_error / target if mixed else 1.0
    return tallies_of(run.study, trial, run.sketches, mixed, target, share)


def _seed(run: Run, stage: Stage, *labels: str | int | float) -> Seed:
    """A piece's name hashes the study's seed and all else that decides it, so no two calculations share a stream."""
    return derive_seed(run.study.seed, *(labels if run.study.edition == FIRST else (stage.piece,)))


def _first_guess(run: Run, solution: Solution, csfs: int, form: str | None) -> Trial:
    nodes = form and run.store.load(form)
    assert nodes
    return read_trial(solution.mol, solution.orbitals, solution.expansion.head(csfs), nodes[""])


def _optimization(run: Run, trial: Trial, stage: Stage) -> Steps:
    study = run.study
    parameters = tuple(sorted(study.optimize.parameters))
    seed = _seed(run, stage, "optimize", int(trial.expansion.csf_count))
    settings = trial, parameters, stage.target_error, study.vmc.blocks, seed
    return lambda farm, resume: optimize(*settings, farm, resume, study.edition, run.sketches)
