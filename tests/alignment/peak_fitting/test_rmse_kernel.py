import numpy as np
import pytest

from alignment.peak_fitting.rmse_kernel import rmse_kernel

AXES = {
    "valdes": np.arange(200.0, 503.0),
    "whole blocks": np.linspace(10, 20, 64),
    "short": np.linspace(-1, 1, 5),
    "long": np.linspace(0, 30, 6001),
    "uneven": np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 150)),
    "far from zero": np.linspace(1e9, 1e9 + 10, 200),
}


def model(genome, x):
    y = np.polyval(genome[:3], (x - x[0]) / np.ptp(x))
    for position, height, left, right in genome[3:].reshape(-1, 4):
        with np.errstate(all="ignore"):
            z = (x - position) / np.where(x <= position, left, right)
            y = y + height * np.exp(-(np.where(x == position, 0, z) ** 2))
    return y


def kernel(x, y, genes):
    return rmse_kernel(x, y, genes, origin=x[0], scale=np.ptp(x))


def check(x, y, genomes):
    expected = [np.sqrt(np.mean((model(genome, x) - y) ** 2)) for genome in genomes]
    assert kernel(x, y, len(genomes[0])).evaluate(genomes) == pytest.approx(
        expected, rel=1e-9, abs=0
    )


def wild_genomes(rng, x, peaks, count):
    """Peaks in and out of range, of either sign, with σ from 0 to far beyond the axis."""
    shape = count, peaks
    position = x[0] + np.ptp(x) * rng.uniform(-1, 2, shape)
    position = np.where(rng.random(shape) < 0.3, rng.choice(x, shape), position)
    height = rng.normal(size=shape) * 10 ** rng.uniform(-3, 12, shape)
    widths = np.ptp(x) * rng.normal(size=(2, *shape)) * 10 ** rng.uniform(-4, 1, (2, *shape))
    widths[rng.random(widths.shape) < 0.05] = 0
    genes = np.stack([position, height, *widths], axis=2).reshape(count, -1)
    return np.hstack([rng.normal(0, 100, (count, 3)), genes])


@pytest.mark.parametrize("peaks", [0, 1, 3, 7, 30])
@pytest.mark.parametrize("axis", AXES)
def test_unconstrained_genomes_match_the_plain_formula(axis, peaks):
    rng, x = np.random.default_rng(peaks), AXES[axis]
    check(x, rng.normal(0, 100, len(x)), wild_genomes(rng, x, peaks, 600 // (1 + peaks)))


@pytest.mark.parametrize("noise", [1e-5, 1e-4, 1e-3, 1e-2])
@pytest.mark.parametrize("axis", AXES)
def test_near_perfect_fits_match_the_plain_formula(axis, noise):
    rng, x = np.random.default_rng(1), AXES[axis]
    for width in np.ptp(x) * np.array([0.003, 0.03, 0.1, 2]):
        genome = np.array([0, 0.1, 0.1, x[0] + 0.41 * np.ptp(x), 1, width, 1.1 * width])
        check(x, model(genome, x) + rng.normal(0, noise, len(x)), [genome])


def test_a_genomes_fitness_does_not_depend_on_its_batch():
    rng, x = np.random.default_rng(2), AXES["valdes"]
    y, genomes = rng.normal(size=len(x)), wild_genomes(rng, x, 3, 50)
    alone = [kernel(x, y, 15).evaluate(row)[0] for row in genomes]
    assert np.array_equal(kernel(x, y, 15).evaluate(genomes), alone)


@pytest.mark.parametrize("peaks", [1, 3, 30])
def test_repeated_genomes_and_their_close_kin_each_get_their_own_fitness(peaks):
    rng, x = np.random.default_rng(3), AXES["valdes"]
    y, genes = rng.normal(size=len(x)), 3 + 4 * peaks
    parent = np.r_[1, 2, 3, rng.uniform([250, 1, 5, 5], [450, 9, 30, 30], (peaks, 4)).ravel()]
    kin = parent + 0.5 * np.eye(genes)[rng.integers(genes, size=300)] * rng.random((300, 1))
    alone = np.array([kernel(x, y, genes).evaluate(row)[0] for row in kin])
    order = rng.integers(len(kin), size=3000)
    assert np.array_equal(kernel(x, y, genes).evaluate(kin[order]), alone[order])


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("axis", ["valdes", "uneven"])
def test_a_gene_that_is_not_finite_never_gives_a_good_fitness(axis, value):
    x = AXES[axis]
    genomes = np.where(np.eye(7), value, [0, 0, 0, x[50], 1, 5, 5])
    assert not np.isfinite(kernel(x, np.zeros(len(x)), 7).evaluate(genomes)).any()
