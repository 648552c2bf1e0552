import numpy as np
import pytest
from scipy.optimize import minimize

from dmcflow.pipeline.statistics.curve import fit_curve, harmonic_frequency
from dmcflow.pipeline.statistics.differences import Measured, combine, share_targets

STRETCHES = np.array([0.85, 0.89, 0.94, 1.0, 1.07, 1.15, 1.25])
# Bond length in Å, ωₑ and ωₑxₑ in cm⁻¹, and the masses. The Morse curve is exact for the first two.
DIATOMICS = {
    "H2": (0.7414, 4401.0, 121.3, (1.007825, 1.007825)),
    "N2": (1.0977, 2359.0, 14.3, (14.003074, 14.003074)),
    "HF": (0.9168, 4138.0, 89.9, (1.007825, 18.998403)),
    "F2": (1.4119, 917.0, 11.2, (18.998403, 18.998403)),
}


def morse(r, length, frequency, anharmonicity, masses):
    reduced, omega = 1822.888486 * masses[0] * masses[1] / sum(masses), frequency / 219474.63
    depth = omega * frequency / (4 * anharmonicity)
    return depth * (1 - np.exp(-omega * (reduced / (2 * depth)) ** 0.5 * (r - length) / 0.52917721)) ** 2 - 100


def test_a_run_counted_twice_has_twice_its_error():
    assert combine([(-1, Measured(-1.17, 3e-4)), (2, Measured(-0.5, 2e-4))]) == pytest.approx((0.17, 5e-4))
    assert combine([(-1, None), (2, Measured(-0.5, 2e-4))]) is None


@pytest.mark.parametrize("seed", range(6))
def test_shares_cost_no_more_than_a_general_minimiser_s(seed):
    random = np.random.default_rng(seed)
    coefficients = random.integers(-2, 4, (1 + seed, 5)).astype(float)
    coefficients[0] = random.integers(1, 4, 5)
    targets, costs = random.uniform(0.3, 3, 1 + seed), 10 ** random.uniform(-3, 0, 5)
    errors = share_targets(coefficients, targets, costs)
    assert (coefficients**2 @ errors**2 <= targets**2 * (1 + 1e-12)).all()
    within = {"type": "ineq", "fun": lambda logs: 1 - coefficients**2 @ np.exp(logs) / targets**2}
    least = minimize(lambda logs: np.log(costs @ np.exp(-logs)), np.full(5, -6.0), constraints=within, tol=1e-10)
    assert least.success and costs @ errors**-2 == pytest.approx(np.exp(least.fun), rel=1e-3)


@pytest.mark.parametrize("name", DIATOMICS)
@pytest.mark.parametrize("start", [0.97, 1.0, 1.03])
def test_the_fit_finds_a_morse_curve_s_constants(name, start):
    length, frequency, _, masses = DIATOMICS[name]
    r = np.append(start * length * STRETCHES, [2 * length, 3 * length])
    minimum = fit_curve(r, morse(r, *DIATOMICS[name]), np.full(9, 1e-4), distance=True).minimum
    found = harmonic_frequency(minimum.curvature, masses)
    print(name, start, minimum.position.value - length, minimum.position.error, found.value - frequency, found.error)
    assert abs(minimum.position.value - length) < min(minimum.position.error, 0.001)
    assert abs(found.value - frequency) < min(found.error, 0.01 * frequency)


def test_the_errors_of_a_minimum_are_its_scatter():
    """The scatter of 200 fits is itself known to 5%; the errors are enlarged where χ² is high, by 10% on average."""
    length, frequency, _, masses = DIATOMICS["H2"]
    r, random, rows = length * STRETCHES, np.random.default_rng(0), []
    for _ in range(200):
        energies = morse(r, *DIATOMICS["H2"]) + random.normal(0, 2e-4, 7)
        minimum = fit_curve(r, energies, np.full(7, 2e-4), distance=True).minimum
        rows.append([minimum.position, minimum.energy, harmonic_frequency(minimum.curvature, masses)])
    values, errors = np.moveaxis(rows, 2, 0)
    misses = np.sqrt((((values - [length, -100, frequency]) / errors) ** 2).mean(axis=0))
    print(misses)
    assert misses == pytest.approx([0.95] * 3, abs=0.15)


def test_no_minimum_is_made_up():
    x, errors = np.linspace(1, 1.3, 7), np.full(7, 1e-3)
    assert fit_curve(x, (x - 0.9) ** 2, errors, distance=True).minimum is None
    assert fit_curve(x, -((x - 1.15) ** 2), errors, distance=False).minimum is None
    assert fit_curve(x, 0.01 * (x - 1.15) ** 2, errors, distance=False).minimum is None
    assert fit_curve(x[:2], x[:2], errors[:2], distance=False) is None
    assert not fit_curve(x, 3 * (x - 1.15) ** 2 + 0.03 * (x > 1.17), errors, distance=False).fits()
