"""Which members of a series run at once, and how they stop."""

import threading
from types import SimpleNamespace

import pytest

from dmcflow.pipeline.study import Study
from dmcflow.tasks import side_by_side
from dmcflow.tasks.side_by_side import chemistry_turn, in_company, run_side_by_side
from support.processes import PATIENCE


@pytest.fixture(autouse=True)
def _no_pauses(monkeypatch):
    monkeypatch.setattr(side_by_side, "_PAUSE_SECONDS", 0.005)


class FakeRun:
    def __init__(self, study=None):
        self.study, self.chemistry, self.store = study, "", SimpleNamespace(record=lambda _: None)
        self.stopped = threading.Event()
        self.stop = self.stopped.set


def most_at_once(studies, threads, jobs_each, inside=lambda study: in_company(FakeRun())):
    going, seen = [], []

    def work(study):
        with inside(study):
            going.append(study)
            seen.append(len(going))
            threading.Event().wait(0.25)
            going.pop()

    run_side_by_side(studies, work, SimpleNamespace(load=lambda: (min(jobs_each * len(going), threads), threads)))
    assert len(seen) == len(studies)
    return max(seen)


@pytest.mark.parametrize(("threads", "jobs_each", "most"), [(1, 0, 1), (3, 0, 3), (8, 4, 2), (1000, 4, 4)])
def test_members_start_while_threads_are_idle(threads, jobs_each, most):
    assert most_at_once(range(4), threads, jobs_each) == most


@pytest.mark.parametrize(
    ("orbitals", "most"), [({"method": "hf"}, 2), ({"method": "sci"}, 2), ({"method": "sci", "determinants": 10**6}, 1)]
)
def test_large_chemistry_runs_for_one_member_at_a_time(orbitals, most):
    study = Study(molecule={"atoms": "Be 0 0 0", "basis": "cc-pvdz"}, orbitals=orbitals)
    assert most_at_once([study] * 2, 8, 1, lambda study: chemistry_turn(FakeRun(study))) == most


def test_a_fatal_error_stops_the_others_and_waits_for_them():
    running, ended = threading.Event(), []

    def work(name):
        if name == "failing":
            running.wait(PATIENCE)
            raise OSError("the disk is full")
        with pytest.raises(KeyboardInterrupt), in_company(run := FakeRun()):
            running.set()
            run.stopped.wait(PATIENCE)
        ended.append(name)

    with pytest.raises(OSError, match="full"):
        run_side_by_side(["first", "failing", "never"], work, SimpleNamespace(load=lambda: (0, 2)))
    assert ended == ["first"]


def test_only_the_first_starts_after_the_deadline():
    started = []
    run_side_by_side("abc", started.append, SimpleNamespace(load=lambda: (0, 8)), deadline=0)
    assert started == ["a"]
