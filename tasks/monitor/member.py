"""One watched study, from before its run until after it."""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ...pipeline.errors import InputError, RunError
from ...pipeline.report.about.subject import Subject
from ...pipeline.report.live.view import StageView, Standing, StudyView
from ...pipeline.sampling.runs import TOO_SHORT
from ...pipeline.sampling.stage import Estimate
from ...pipeline.statistics.differences import Best, best_energy
from ...pipeline.store.datasets import checkpoint_record, number
from ...pipeline.store.disk.folder import STORE, Folder
from ...pipeline.store.disk.pieces import Record
from ...pipeline.store.names import SUMMARY
from ...pipeline.store.plan import Plan, Stage
from ...pipeline.store.solutions import read_state
from ...pipeline.store.summary import summarize
from ...pipeline.store.writing import Store
from ...pipeline.study import Study
from ...pipeline.study.cost import StageCost, stage_costs
from ...pipeline.study.width import cores_for
from ..run import LiveStage, Run
from .forecast import CHEMISTRY, REPORT, SAMPLING, Work

_KINDS = {"jastrow": "First Jastrow factor", "optimize": "Optimisation", "vmc": "VMC", "dmc": "DMC"}
_MOST_DONE = 0.8  # of a study that an earlier run left unfinished


class Seen(NamedTuple):
    work: Work
    view: StageView


class WatchedStudy:
    """It is changed only under the watch's lock."""

    def __init__(self, study: Study, position: int, folder: Path) -> None:
        self.study = study
        self.position = position
        self.folder = folder
        self.run: Run | None = None
        self.standing: Standing = "waiting"
        self.works: list[Work] | None = None  # None until it has been costed
        self.sampled = 0.0  # processor seconds, in this run
        self.drawing = 0.0  # those of its last report
        self.cores = 0  # that its VMC and DMC can fill
        self.solved = False
        self.reported = False
        self._begun = self._chemistry = 0.0  # the time, and processor seconds in this run
        self._subject = Subject(study, None)
        self._stages: list[StageView] = []
        self._best: Best | None = None
        self._costs: dict[tuple[str, float, float | None], StageCost] = {}
        self._planned: tuple[object, Plan] | None = None

    @property
    def worked(self) -> float:
        return self._chemistry + self.sampled + self.drawing

    def estimate(self) -> list[Work]:
        """Before its run: from the model, less what an earlier run has done."""
        costs, finished, spent = [], False, 0.0
        with suppress(InputError, RunError, OSError):  # its run will say so
            costs = stage_costs(self.study, self.study.molecule.build())
            self.cores = self.cores or cores_for(self.study, costs)
            if (self.folder / STORE).exists() and (nodes := Store(Folder(self.folder)).load(SUMMARY)):
                summary = nodes[""]
                finished = bool(summary.sizes["point"] and summary["finished"].all())
                spent = summary.attrs["core_seconds"] - summary.attrs["chemistry_core_seconds"]
        done = min(spent / (sum(cost.seconds() for cost in costs) or 1), _MOST_DONE)
        works = [Work(cost, ended=finished, since=done * cost.seconds()) for cost in costs]
        return [*works, Work(REPORT), Work(CHEMISTRY, ended=spent > 0)]

    def begin(self, run: Run) -> None:
        self.run, self.standing, self.study = run, "running", run.study
        self._subject, self._begun = Subject(run.study, None), time.monotonic()

    def look(self, rate: float) -> None:
        """Catch up with its run. `rate` is the workers' pace."""
        run = self.run
        if self.works and not self.solved and any(map(self._minutes, _KINDS)):
            self.works = [work._replace(most=self._most(work.cost, rate)) for work in self.works]
        if run is None:
            return
        if not run.counts:
            self._chemistry = time.monotonic() - self._begun  # or the workers would seem to stand still meanwhile
            if self.works:
                self.works = [*self.works[:-1], self.works[-1]._replace(since=self._chemistry)]
            return
        solution = run.store.record(run.chemistry) or {}
        if not self.solved:
            self._subject = Subject(run.study, read_state(solution))
            costs = sorted(stage_costs(run.study, self._subject.mol, run.counts), key=StageCost.seconds)
            self.cores = cores_for(run.study, costs)
            self._costs, self.solved = {(cost.kind, cost.csfs, cost.timestep): cost for cost in costs}, True
        stages = list(run.stages)
        changes = run.revision, len(stages), sum(live.running for live in stages), len(run.failures)
        if self._planned is None or self._planned[0] != changes:
            self._planned = changes, run.plan()
        live = {each.stage.piece: each for each in stages}
        seen = [
            self._see(stage, cost, failed, live.get(stage.piece), run.store.record(stage.piece), rate)
            for stage, cost, failed in self._planned_stages(self._planned[1])
        ]
        report = Work(REPORT, self.drawing, progress=1, ended=True) if self.drawing else Work(REPORT)
        solving = Work(CHEMISTRY, solution["core_seconds"], progress=1, ended=True)
        self.works, self._stages = [*(each.work for each in seen), report, solving], [each.view for each in seen]
        self.sampled = sum(each.worked + each.unreported for each in stages)

    def end(self, keep_stages: bool) -> None:
        """Let go of the run, and so of its walkers."""
        run, self.standing = self.run, "failed"
        with suppress(RunError):
            if run is not None and not run.error:
                self.look(0.0)
                summary = summarize(run.plan(), run.store.record)
                self._best = best_energy(summary, run.study.model_dump(include={"report"}))
                sound = "flagged" if any(summary["flags"].values) else "done"
                finished = summary.sizes["point"] and summary["finished"].all()
                self.standing = "failed" if any(run.failures.values()) else sound if finished else "stopped"
        self.run = self._planned = None
        self.works = [work._replace(ended=True) for work in self.works or ()]
        if not keep_stages:
            self._stages, self._subject = [], Subject(self.study, None)

    def view(self, left: list[float], report: str, alone: bool) -> StudyView:
        """`left` is the work that its stages have left."""
        stages = tuple(
            replace(stage, share=(spent := work.seconds + work.since) / (spent + rest or 1)) if rest else stage
            for stage, work, rest in zip(self._stages, self.works or (), left, strict=False)
        )
        activity = self._activity()
        subject = self._subject if alone or activity else None
        link = report if self.reported else None
        return StudyView(self.study.name, self.position, self.standing, activity, subject, stages, self._best, link)

    def _activity(self) -> str:
        if self.standing != "running":
            return "Starting" if self.standing == "waiting" and self.position == 1 else ""
        if not self.solved:
            return f"Orbitals: {self._subject.orbital_method}"
        running = [stage.label.partition(",")[0] for stage in self._stages if stage.standing == "running"]
        if not running and all(stage.standing != "waiting" for stage in self._stages):
            return "Writing the report"
        return ", ".join(dict.fromkeys(running)) or "Preparing trial functions"

    def _minutes(self, kind: str) -> float | None:
        return getattr(self.study, "optimize" if kind == "jastrow" else kind).max_minutes if kind in _KINDS else None

    def _most(self, cost: StageCost, rate: float) -> float:
        """The work that a stage's budget allows."""
        minutes = self._minutes(cost.kind)
        return 60 * minutes * rate if minutes else math.inf

    def _planned_stages(self, plan: Plan) -> Iterator[tuple[Stage, StageCost, bool]]:
        """Each with whether its point has failed."""
        if plan.jastrow:
            yield plan.jastrow, self._costs["jastrow", 1, None], False
        for point in plan.points:
            stages = [("optimize", None, point.optimize), ("vmc", None, point.vmc)]
            stages += [("dmc", timestep, stage) for timestep, stage in zip(plan.timesteps, point.dmc, strict=True)]
            for kind, timestep, stage in stages:
                if stage:
                    yield stage, self._costs[kind, point.csfs, timestep], bool(point.failures)

    def _see(
        self, stage: Stage, cost: StageCost, failed: bool, live: LiveStage | None, record: Record | None, rate: float
    ) -> Seen:
        checkpoint = live.checkpoint if live else None
        record = checkpoint_record(checkpoint) if checkpoint else record
        sampling, running = cost.kind in SAMPLING, bool(live and live.running)
        work, estimate, standing = Work(cost), None, "running" if running else "stopped" if live else "waiting"
        if record:
            energy, error, variance = (number(record, name) for name in ("energy", "error", "variance"))
            estimate, progress = Estimate(energy, error, variance, record["walker_steps"]), record["progress"]
            if sampling and record["finished"] and not record["flags"] and error > stage.target_error:
                progress = (stage.target_error / error) ** 2  # the target has been tightened since
            elif record["finished"] and not running:
                standing = "flagged" if record["flags"] else "done"
            elif not sampling and record.get("spent_minutes") and not live:
                standing = "stopped"
            trusted = TOO_SHORT not in record["flags"]
            work = Work(cost, record["core_seconds"], estimate.walker_steps, progress, variance, trusted)
        if failed and standing in ("waiting", "stopped"):
            standing = "failed"
        most = self._most(cost, rate)
        if live and math.isfinite(most):
            most = max(live.budget_left, 0) * (live.rate or rate)
        ended = standing not in ("waiting", "running")
        work = work._replace(ended=ended, since=live.unreported if live else 0.0, most=most)
        history = live.history if live else ()
        return Seen(
            work, StageView(_label(cost), standing, estimate, stage.target_error, not sampling, work.progress, history)
        )


def _label(cost: StageCost) -> str:
    size = "" if cost.kind == "jastrow" else f", {cost.csfs:,} CSF{'s' * (cost.csfs != 1)}"
    return _KINDS[cost.kind] + size + (f", τ = {cost.timestep:g}" if cost.timestep else "")
