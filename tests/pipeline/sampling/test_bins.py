import numpy as np
from scipy.signal import lfilter

from dmcflow.pipeline.sampling.bins import MOST_BINS, Bins
from dmcflow.pipeline.sampling.segments import Segment
from dmcflow.pipeline.sampling.walkers import comb


def segments(generator, bins, blocks=3):
    def some(scale, centre=0.0):
        return centre + scale * generator.normal(size=bins)

    return [
        Segment(
            None,
            some(0.1, 16),
            some(0.1, -3),
            some(0.01, 1),
            some(0, 0.9),
            some(0.02),
            some(0, 1),
            some(0),
            0,
        )
        for _ in range(blocks)
    ]


def mean(bins):
    return np.average(bins.energy, weights=bins.weight)


def carried_mean(series):
    """The mean energy if the population's weight had never been scaled back."""
    weights = series.block_weight * np.exp(np.cumsum(series.growth) - series.growth)[:, None]
    return np.average(series.block_energy, weights=weights)


def test_blocks_carry_their_weights():
    blocks = segments(np.random.default_rng(0), 50)
    weights = [block.weight * np.exp(np.cumsum(block.growth) - block.growth) for block in blocks]
    expected = np.average([block.energy for block in blocks], weights=weights)
    assert abs(carried_mean(Bins.of_segments(blocks, 16)) - expected) < 1e-12


def test_merging_bins_keeps_the_estimate_and_bounds_the_size():
    generator = np.random.default_rng(1)
    pieces = [Bins.of_segments(segments(generator, bins), 16) for bins in (700, 333, 1, 2000, 77)]
    series = pieces[0]
    for piece in pieces[1:]:
        series = series.extended(piece, 16)
    unmerged = Bins(
        *(np.concatenate(arrays) for arrays in zip(*(piece.arrays.values() for piece in pieces), strict=True))
    )
    assert MOST_BINS / 2 <= len(series.steps) <= MOST_BINS and series.steps.sum() == 16 * 3111
    assert abs(mean(series) - mean(unmerged)) < 1e-12


def test_the_error_of_a_very_long_run_falls_as_the_root_and_has_no_bias():
    """Energies are AR(1) and growth is −τE. Weights that remember it lower the mean by τ Σₖ₌₁ C(k), exactly."""
    tau, decay, count, runs, spread = 0.25, 0.5, 2**17, 40, 0.15
    generator, found, plain = np.random.default_rng(3), [], []
    for _ in range(runs):
        energies = lfilter([1], [1, -decay], generator.normal(size=count)) * spread * np.sqrt(1 - decay**2)
        bins, growth = None, np.zeros(20)
        for part in np.split(energies, 8):
            ones = np.ones_like(part)
            segment = Segment(None, ones, part, ones, ones, -tau * part, ones, 0 * ones, 0)
            latest, growth = Bins.of_segments([segment], 16).uncontrolled(growth, 0)
            bins = latest if bins is None else bins.extended(latest, 16)
        assert bins.weight.std() < 0.6 * bins.weight.mean()
        found.append(mean(bins))
        plain.append(energies.mean())
    ideal = spread * np.sqrt((1 + decay) / (1 - decay) / count)
    assert np.std(found) < 1.15 * np.std(plain)
    assert abs(np.mean(found) + tau * spread**2 * decay / (1 - decay)) < 3 * ideal / np.sqrt(runs)


def test_the_weights_do_not_depend_on_where_segments_end():
    bins = Bins.of_segments(segments(np.random.default_rng(4), 30), 16)
    whole, _ = bins.uncontrolled(np.zeros(8), 3)
    first, growth = bins.part(slice(5)).uncontrolled(np.zeros(8), 3)
    second, _ = bins.part(slice(5, None)).uncontrolled(growth, -2)
    assert np.allclose(first.extended(second, 16).weight, whole.weight, rtol=1e-13)
    assert np.isclose(whole.weight[20], bins.weight[20] * np.exp(bins.growth[12:20].sum()), rtol=1e-13)


def test_comb_draws_each_walker_as_its_weight_deserves():
    generator, weights = np.random.default_rng(2), np.array([0.1, 2.5, 0.0, 1.0, 1.4])
    counts = np.array([np.bincount(comb(weights, generator), minlength=5) for _ in range(4000)])
    assert (np.abs(counts - weights) < 1).all()
    assert np.abs(counts.mean(axis=0) - weights).max() < 4 * 0.5 / np.sqrt(4000)
