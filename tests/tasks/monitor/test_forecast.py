"""The time left, for made-up runs whose true costs are far from the model's."""

import math

import pytest

from dmcflow.pipeline.study.cost import StageCost
from dmcflow.tasks.monitor.forecast import CHEMISTRY, Pace, Work, work_left

STEP, VARIANCE = 1e-6, 0.1
# The truth: slower steps, a larger variance, and in DMC a longer correlation time.
SLOWER, NOISIER, LONGER = 3.0, 4.0, 2.5


def cost(kind, per_variance, csfs=1):
    return StageCost(kind, csfs, None, STEP, VARIANCE, 0, 0, per_variance)


def truth(cost):
    return cost.seconds() * SLOWER * NOISIER * (LONGER if cost.kind == "dmc" else 1)


def begun(cost, share):
    seconds = share * truth(cost)
    return Work(cost, seconds, round(seconds / (SLOWER * STEP)), share, NOISIER * VARIANCE, True, share == 1)


def test_before_any_measurement_it_is_the_model_s():
    assert work_left([[Work(cost("vmc", 1e8)), Work(cost("dmc", 1e9))], []]) == [pytest.approx([10, 100]), []]


def test_a_stage_that_runs_goes_by_its_own_progress():
    dmc = cost("dmc", 1e9)
    assert work_left([[begun(dmc, 0.25)._replace(since=7)]]) == [pytest.approx([0.75 * truth(dmc) - 7])]


def test_vmc_corrects_the_variance_and_the_speed_of_the_dmc_that_waits():
    dmc = cost("dmc", 1e9)
    ((_, left),) = work_left([[begun(cost("vmc", 1e8), 1), Work(dmc)]])
    assert left == pytest.approx(truth(dmc) / LONGER)


def test_the_members_that_have_run_correct_those_that_wait():
    costs = cost("vmc", 1e8), cost("dmc", 1e9)
    left = work_left([*[[begun(each, 1) for each in costs]] * 3, [Work(each) for each in costs]])
    assert left[0] == [0, 0] and left[3] == pytest.approx([truth(each) for each in costs], rel=0.1)


def test_a_hydrogen_atom_does_not_promise_that_the_molecules_have_no_variance():
    atom, molecule = cost("dmc", 1e7), cost("vmc", 1e9)
    exact = Work(atom, 0.1, 10**5, 1.0, 1e-5 * VARIANCE, True, True)
    assert work_left([[exact], [Work(molecule)]])[1] == pytest.approx([molecule.seconds()], rel=0.02)


def test_an_optimiser_s_early_variance_is_not_believed_and_it_is_never_done_before_it_ends():
    early = Work(cost("optimize", 1e6), seconds=50, walker_steps=10**6, variance=100 * VARIANCE)
    ((own, dmc),) = work_left([[early, Work(cost("dmc", 1e9))]])
    assert own > 5 and dmc == pytest.approx(100)


def test_the_chemistry_of_a_series_costs_what_it_has_so_far():
    done = [Work(CHEMISTRY, 100, progress=1, ended=True), begun(cost("vmc", 1e8), 1)]
    *_, (running,), (waiting,) = work_left([*[done] * 20, [Work(CHEMISTRY, since=30)], [Work(CHEMISTRY)]])
    assert waiting == pytest.approx(100, rel=0.1) and running == pytest.approx(waiting - 30)


@pytest.mark.parametrize(("variance", "flagless"), [(math.nan, True), (VARIANCE, False)])
def test_the_progress_of_a_stage_that_has_hardly_begun_is_not_believed(variance, flagless):
    dmc = StageCost("dmc", 1, 0.02, STEP, VARIANCE, 0, 1e7, 1e9)
    left = work_left([[Work(dmc, 1.0, 10**6, 0.001, variance, flagless), Work(dmc)]])
    assert left == [pytest.approx([99, 100])]


def test_a_budget_bounds_a_stage():
    assert work_left([[begun(cost("dmc", 1e15), 1e-6)._replace(most=60)]]) == [[60]]


def test_the_pace_follows_the_workers_and_foresees_those_that_are_idle():
    """Each of 100 workers has half a core. An optimisation fills 4 of them, and then DMC all."""
    pace, worked = Pace(), 0.0
    for second in range(3000):
        busy = 0 if second < 500 else 4 if second < 1000 else 100
        worked += busy / 2
        pace.note(second, 400 + worked, busy, worked > 0)
        if expected := {499: (100, 100), 999: (2, 50), 2999: (50, 50)}.get(second):
            assert pace.rates(100) == pytest.approx(expected, rel=0.2)


def test_a_long_silence_does_not_promise_days():
    pace = Pace()
    for second in range(300):
        pace.note(second, 5.0, 2, True)
    assert min(pace.rates(2)) >= 0.2
