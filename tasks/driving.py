"""Driving a stage's generator of checkpoints: from where it was saved, on the workers, within its budget."""

import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

from prefect.context import TaskRunContext

from ..pipeline.report.live.view import describe_estimate
from ..pipeline.sampling.stage import Checkpoint, Farm
from ..pipeline.store.datasets import checkpoint_record, read_checkpoint
from ..pipeline.store.disk.pieces import Record
from ..pipeline.store.names import parameters_digest
from ..pipeline.store.plan import Stage
from .run import LiveStage, Run

log = logging.getLogger(__name__)

Steps = Callable[[Farm, Checkpoint | None], Iterator[Checkpoint]]


def drive(
    run: Run,
    stage: Stage,
    label: str,
    steps: Steps,
    max_minutes: float | None,
    start: Checkpoint | None = None,
    notes: Callable[[Checkpoint], Record] = lambda _: {},
) -> Checkpoint:
    """Run a stage until it finishes or its budget is spent. `start` is used if nothing is saved yet.

    Checkpoints are only offered for saving, which the run does now and then, and once more when it stops.
    """
    run.check()
    nodes = run.store.load(stage.piece)
    saved = read_checkpoint(nodes) if nodes else None
    context = TaskRunContext.get()
    live = LiveStage(stage, label, context.task_run.id if context else None, max_minutes)
    run.stages.append(live)
    clock = time.thread_time()
    last = None
    try:
        with run.workers.farm(run.check, live.start_clock, label) as farm:
            for checkpoint in steps(farm, saved or start):
                spent = live.budget_left <= 0
                record = notes(checkpoint) | {
                    "target_error": stage.target_error,
                    "spent_minutes": max_minutes if spent else None,
                }
                if checkpoint.finished and nodes and nodes[""].attrs == checkpoint_record(checkpoint) | record:
                    return checkpoint
                last = replace(checkpoint, core_seconds=checkpoint.core_seconds + time.thread_time() - clock)
                live.update(last, record)
                if checkpoint.finished or spent:
                    break
                run.check()
    finally:
        live.running = False
    if live.save(run.store):  # the stages after this one take their names from its record
        run.note_change()
    assert last is not None
    log.info("%s: %s%s", label, describe_estimate(last.estimate), "" if last.finished else ", out of time")
    return last


def drive_optimization(run: Run, stage: Stage, label: str, steps: Steps, start: Checkpoint | None = None) -> Checkpoint:
    """Like `drive`, but an optimisation that has ended stays so unless the user asks for more of it.

    To continue it would change the trial function, and so start its VMC and DMC afresh. A tighter DMC target
    must not do that through the default of `optimize.target_error`, nor a second run through a new budget.
    """
    settings = run.study.optimize
    record = run.store.record(stage.piece)
    if record and (record["finished"] or record["spent_minutes"] is not None):
        if record["finished"]:
            wanted = settings.target_error is not None and stage.target_error < record["target_error"]
        else:
            wanted = settings.max_minutes is None or settings.max_minutes > record["spent_minutes"]
        if not wanted:
            nodes = run.store.load(stage.piece)
            assert nodes is not None
            return read_checkpoint(nodes)
        run.store.keep_copy(stage.piece)

    def notes(checkpoint: Checkpoint) -> Record:
        return {"digest": parameters_digest(checkpoint.series)}

    return drive(run, stage, label, steps, settings.max_minutes, start, notes)
