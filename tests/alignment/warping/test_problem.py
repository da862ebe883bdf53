import os
import subprocess
import sys

import numpy as np
import pytest

import sweeps
from alignment.warping import measures
from alignment.warping.objective import Coefficients, Displacements, WarpObjective
from alignment.warping.problem import WarpProblem
from alignment.warping.traces import Traces
from sweeps.errors import InputError

FIGURE_25 = [(0, 1, 0), (0.1, 1, 0), (0, 0.75, 0), (0, 1, 0.25), (0.01, 1.1, 0.003)]


def obvious_fitness(objective, genome):
    times, ours = objective.genes(genome, objective.sample.time), objective.sample.values
    reference = objective.reference
    theirs = np.array([np.interp(times, reference.time, row) for row in reference.values])
    if objective.measure == "rmse":
        return np.sqrt(np.mean((ours - theirs) ** 2))
    if objective.measure == "correlation":
        centred = [(x - x.mean(axis=1, keepdims=True)).ravel() for x in (ours, theirs)]
        return 1 - np.corrcoef(*centred)[0, 1]
    apart = [np.pad(x, ((0, 0), (0, 20))).ravel() for x in (ours, theirs)]
    return 1 - measures.wcc(*apart)


@pytest.mark.parametrize("measure", ["rmse", "correlation", "wcc"])
@pytest.mark.parametrize("traces", [1, 3])
@pytest.mark.parametrize("scans", [(203, 203), (96, 170), (11, 300), (150, 61)])
@pytest.mark.parametrize("shape", [(1, 2), (2, 3), (1, 3), (5, 6), (3, 9)])
def test_the_kernels_equal_numpy(measure, traces, scans, shape):
    rng = np.random.default_rng(0)
    sample = Traces(np.linspace(1, 11, scans[0]), rng.random((traces, scans[0])))
    reference = Traces(np.linspace(0.5, 10, scans[1]), rng.random((traces, scans[1])))
    objective = WarpObjective(sample, reference, Displacements(sample, *shape, 1), measure)
    genomes = rng.uniform(-1, 1, (6, 1)) + rng.uniform(-0.1, 0.1, (6, shape[1]))
    expected = [obvious_fitness(objective, genome) for genome in genomes]
    np.testing.assert_allclose(objective.evaluate(genomes), expected, rtol=1e-9)


def test_the_kernel_gives_the_same_without_avx512(tmp_path):
    code = (
        "import alignment.warping.problem as p; print(*p.WarpProblem().load().evaluate([0,.2,.5]))"
    )
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    generic = subprocess.check_output([sys.executable, "-c", code], env=environment)
    assert float(generic) == pytest.approx(WarpProblem().load().evaluate([0, 0.2, 0.5])[0])


def test_coefficients_are_a_polynomial_in_the_thesiss_minutes():
    time = np.arange(600) / 100
    genes = Coefficients(Traces(time, np.zeros((1, 600))), 3)
    np.testing.assert_allclose(genes([0.1, -0.2, 1, 3], time), np.polyval([0.1, -0.2, 1, 3], time))


@pytest.mark.parametrize("measure", ["rmse", "correlation", "wcc"])
def test_folding_or_leaving_the_range_is_worse_than_any_allowed_warp(measure):
    objective = WarpProblem(genes="coefficients", measure=measure).load()
    allowed = objective.evaluate([[0, 1, shift] for shift in np.linspace(-2, 2, 41)])
    cheats = [[0, 0, 5.9], [0, -1, 6], [-0.3, 2, 0], [0, 1, 5], [0, 1, -50], [1e300, 0, 0]]
    assert objective.evaluate(cheats).min() > allowed.max()
    assert not (objective.evaluate([[np.nan, 1, 0], [np.inf, -np.inf, 0]]) <= allowed.max()).any()


def test_schwartzs_population_starts_at_the_identity_plus_unit_noise():
    objective = WarpProblem(genes="coefficients").load()
    population = objective.initial_population(np.random.default_rng(0), 5000)
    np.testing.assert_allclose(population.mean(axis=0), [0, 1, 0], atol=0.05)
    np.testing.assert_allclose(population.std(axis=0), 1, atol=0.05)


@pytest.mark.parametrize("distortion", FIGURE_25)
def test_figure_25_is_recovered_to_a_tenth_of_a_scan(distortion):
    objective = WarpProblem(distortion=distortion).load()
    genomes = [sweeps.minimize(objective, "de", seed=seed).best_genome for seed in range(20)]
    time = objective.sample.time
    errors = [
        np.abs(objective.genes(g, time) - np.polyval(distortion, time)).mean() for g in genomes
    ]
    assert np.mean(np.array(errors) < 0.001) >= 0.95
    assert objective.measures(np.zeros(3))["warp_error"] == pytest.approx(
        np.abs(np.polyval(distortion, time) - time).mean()
    )


def test_a_pair_of_columns_has_no_true_error(shared_data):
    file = shared_data / "chromatograms" / "grapes_sum.csv"
    objective = WarpProblem(
        reference=file, reference_channel="Tday00a", sample_channel="Tday17", measure="wcc"
    ).load()
    best = sweeps.minimize(objective, "de")
    assert best.best_fitness < 0.02 < objective.evaluate([0, 0, 0])[0]
    assert "warp_error" not in objective.measures(best.best_genome)
    with pytest.raises(InputError, match="holds 14 signals; choose with reference_channel"):
        WarpProblem(reference=file).load()


def test_many_ions_find_the_drift_of_real_runs(shared_data):
    home = shared_data / "lcms" / "faahko"
    problem = WarpProblem(reference=home / "ko15.CDF", sample=home / "ko16.CDF", ions=30)
    objective = problem.load()
    assert objective.sample.values.shape[0] == 30
    best = sweeps.minimize(objective, sweeps.DE(population_size=40, generations=60))
    _, theirs, ours = np.loadtxt(home / "apexes.csv", delimiter=",", skiprows=1).T
    after = np.abs(objective.warp(best.best_genome)(ours) - theirs)
    assert np.median(after) < np.median(np.abs(ours - theirs)) / 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"distortion": (-1, 6)}, "slope above"),
        ({"distortion": (1, 5)}, "half of the scans"),
        ({"ions": 5}, "no mass spectra"),
        ({"marker_mz": 114.1}, "no mass spectra"),
        ({"saturation": 99, "keep": "saturated"}, "nothing is left"),
        ({"sample_channel": "b"}, "needs a reference file"),
    ],
)
def test_impossible_settings_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        WarpProblem(**options).load()
