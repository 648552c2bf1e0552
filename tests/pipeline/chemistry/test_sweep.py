import numpy as np
import pytest

from dmcflow.pipeline.chemistry import solve, sweep_counts
from dmcflow.pipeline.errors import InputError
from support.chemistry import WATER, molecule


@pytest.fixture(scope="module")
def water():
    return solve(molecule(WATER), "casscf")


def test_a_request_is_rounded_up_to_a_whole_set_and_capped():
    beryllium = solve(molecule("Be 0 0 0"), "casscf")
    assert sweep_counts(beryllium, csfs=[4, 1, 2, 3, 10**30]) == [4, 1, 4, 4, 4]
    assert sweep_counts(beryllium, cutoffs=[2.0, 0.5, 0.1, 0.0]) == [1, 1, 4, 4]
    assert sweep_counts(beryllium, weights=[0.1, 0.91, 1.0]) == [1, 4, 4]
    assert sweep_counts(beryllium) == [1, 4]
    with pytest.raises(InputError, match="only one"):
        sweep_counts(beryllium, csfs=[1], weights=[0.9])


def test_cutoffs_and_weights_give_the_shortest_expansion_that_meets_them(water):
    sizes = abs(water.expansion.coefficients)
    for count in range(1, 20):
        assert sweep_counts(water, cutoffs=[sizes[count - 1]]) == [count]
        assert sweep_counts(water, weights=[water.expansion.head(count).weight]) == [count]


def test_the_default_sweep_spans_the_expansion(water):
    counts = sweep_counts(water)
    assert len(counts) >= 3 and counts[0] == 1 and counts[-1] == water.expansion.csf_count


@pytest.mark.parametrize("settings", [{"method": "casscf"}, {"method": "soci", "external_orbitals": 6}])
def test_truncations_of_nitrogen_keep_its_cylindrical_symmetry(settings, caplog):
    """Ψ must not change when the electrons turn about the bond, by an angle that D2h does not hold."""
    mol = molecule("N 0 0 0; N 0 0 1.1")
    solution = solve(mol, active_electrons=6, active_orbitals=6, **settings)
    positions = np.random.default_rng(0).normal(size=(14, 3)) + [0.0, 0.0, 1.0]
    turned = positions @ np.array([[0.8, 0.6, 0.0], [-0.6, 0.8, 0.0], [0.0, 0.0, 1.0]])

    def psi(expansion, points):
        values = mol.eval_gto("GTOval", points) @ solution.orbitals
        up, down = values[:7, expansion.up].swapaxes(0, 1), values[7:, expansion.down].swapaxes(0, 1)
        return expansion.determinant_coefficients @ (np.linalg.det(up) * np.linalg.det(down))

    for count in solution.cuts[:15]:
        head = solution.expansion.head(count)
        assert psi(head, turned) / psi(head, positions) == pytest.approx(1.0, abs=1e-3)
    split = solution.expansion.head(2)
    assert abs(psi(split, turned) / psi(split, positions) - 1.0) > 0.01
    assert "degenerate" not in caplog.text


def test_a_space_that_splits_degenerate_orbitals_is_pointed_out(caplog):
    solve(molecule("Be 0 0 0"), "soci", active_electrons=2, active_orbitals=4, external_orbitals=2)
    assert "orbitals.external_orbitals takes only part" in caplog.text
