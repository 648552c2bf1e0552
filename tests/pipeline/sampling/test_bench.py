import json

import numpy as np

from dmcflow.pipeline.sampling.bench import measure_kernel, water_trial


def test_the_benchmark_times_the_whole_trial_function():
    trial = water_trial(1000)
    assert trial.expansion.determinant_count == 1000
    assert np.all(trial.jastrow.parameters != 0) and np.all(trial.cusp_radii > 0)
    (row,) = json.loads(json.dumps(measure_kernel([1])))
    assert list(row) == ["determinants", "microseconds_per_walker_step"] and row["determinants"] == 1
