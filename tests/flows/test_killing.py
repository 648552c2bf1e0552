"""The quick form of test_interruptions.py: one SIGKILL, at a known point of DMC."""

import signal
import sys

import pytest

from dmcflow.flows import run_study
from dmcflow.pipeline import open_run
from dmcflow.tasks import stages
from support.processes import started
from support.runs import H2, HYDROGEN, assert_same_results, saved, write_study

# The command line, with a DMC that hangs after its first energy, so that no machine finishes before the kill.
HANGING = """
import math, threading
from dmcflow.flows.cli import main
from dmcflow.tasks import stages

def hanging(*arguments, run_dmc=stages.run_dmc, **keywords):
    for checkpoint in run_dmc(*arguments, **keywords):
        yield checkpoint
        if math.isfinite(checkpoint.estimate.energy):
            threading.Event().wait()

stages.run_dmc = hanging
main()
"""


def test_a_run_killed_in_dmc_goes_on_to_the_same_bits(prefect, worker, undrawn, tmp_path, monkeypatch):
    study, out = write_study(tmp_path / "h.toml", HYDROGEN), tmp_path / "run"
    with started(
        tmp_path / "log", sys.executable, "-c", HANGING, "run", study, "--out", out, "--workers", 1
    ) as command:
        (killed,) = command.until(lambda: [dmc for dmc in saved(out, "dmc").values() if dmc["energy"]], "a DMC energy")
        command.process.kill()
        command.ends(-signal.SIGKILL)
    assert not killed["finished"]
    run_study(study, tmp_path / "unbroken", workers=1)

    def watched(*arguments, **keywords):
        for checkpoint in run_dmc(*arguments, **keywords):
            steps.append(checkpoint.estimate.walker_steps)
            yield checkpoint

    run_dmc, steps = stages.run_dmc, []
    monkeypatch.setattr(stages, "run_dmc", watched)
    run_study(study, out, workers=1)
    assert killed["walker_steps"] == steps[0] < steps[-1]  # a fresh start would give the same bits too
    assert_same_results(out, tmp_path / "unbroken")


# The command line, with a change that the workers have too, since they are forked from it.
CHANGED = """
import threading
from dmcflow.flows.cli import main
from dmcflow.pipeline.chemistry import journal, methods
from dmcflow.pipeline.chemistry.orbitals import mcscf

def hang(*_):
    kept = journal._journal.get()
    kept._due = 0
    kept.save_if_due()
    threading.Event().wait()

{}
main()
"""


@pytest.mark.validate
def test_a_run_killed_in_its_chemistry_repeats_no_step(prefect, tmp_path):
    study, out = write_study(tmp_path / "h2.toml", H2), tmp_path / "run"

    def running(change):
        return started(tmp_path / "log", sys.executable, "-c", CHANGED.format(change), "run", study, "--out", out)

    with running("methods.ranked_solution = hang") as command:
        command.until(lambda: saved(out, "journal"), "a journal")
        command.process.kill()
        command.ends(-signal.SIGKILL)
    with running("mcscf.Solver._step = None") as command:
        command.ends(0)
    assert not saved(out, "journal")
    assert open_run(out)["orbitals"].attrs["energy"] == pytest.approx(-1.146908, abs=1e-6)  # PySCF's CASSCF
