import numpy as np
import pandas as pd
import pytest
from scipy.signal import find_peaks
from scipy.stats import multivariate_normal

import alignment
from alignment.readers import Signal
from alignment.warping.matching.drift import fit_drift, splines
from alignment.warping.synthetic import Mixture, random_smooth_shift

TIME = np.arange(2000.0)


def noisy(name, values, rng, time=TIME):
    return Signal(name, time, values + rng.normal(0, 0.003, len(time)))


@pytest.mark.parametrize("seed", range(5))
def test_dissimilar_runs_are_aligned_to_within_a_scan(seed, aligned_time):
    rng = np.random.default_rng(seed)
    mixture = Mixture.random(rng, 35, 2000, 5)
    other = mixture.varied(rng, fold=2, missing=0.2)
    time = np.linspace(20, 1900, 1500)  # shorter, and sampled differently
    truth = time + random_smooth_shift(rng, time, 200)
    baseline = 0.3 * (time / 2000) ** 2
    runs = [noisy("r", mixture(TIME), rng), noisy("s", other(truth) + baseline, rng, time)]
    result = alignment.align(runs, reference="r")
    seen = other.centres[
        (other.heights > 0) & (other.centres > truth[0]) & (other.centres < truth[-1])
    ]
    assert np.abs(aligned_time(result, "s", np.interp(seen, truth, time)) - seen).mean() < 1


def test_aligned_runs_are_left_alone():
    rng = np.random.default_rng(0)
    mixture = Mixture.random(rng, 30, 2000, 5)
    runs = [noisy(f"s{i}", mixture.varied(rng, 2, 0.1)(TIME), rng) for i in range(4)]
    quality = alignment.align(runs).quality
    assert quality["max_shift"].max() < 0.5
    assert not quality["flagged"].any()


def test_what_cannot_be_aligned_is_flagged_and_not_moved():
    rng = np.random.default_rng(0)
    reference, stranger = (Mixture.random(rng, 30, 2000, 5)(TIME) for _ in range(2))
    traces = {"r": reference, "stranger": stranger, "reversed": reference[::-1], "noise": 0 * TIME}
    runs = [noisy(name, values, rng) for name, values in traces.items()]
    quality = alignment.align([*runs, Signal("flat", TIME, 0 * TIME)], reference="r").quality
    assert quality["flagged"].tolist() == [False, True, True, True, True]
    assert quality["max_shift"].max() == 0


@pytest.mark.parametrize("centres", [[900.0], [500.0, 1300.0], [300.0, 900.0, 1500.0]])
def test_a_few_peaks_are_enough(centres, aligned_time):
    rng, centres = np.random.default_rng(0), np.array(centres)
    mixture = Mixture(centres, np.ones(len(centres)), np.full(len(centres), 12.0))
    result = alignment.align([noisy("r", mixture(TIME), rng), noisy("s", mixture(TIME + 40), rng)])
    np.testing.assert_allclose(aligned_time(result, "s", centres - 40), centres, atol=0.5)


def test_a_dominant_ion_does_not_lead(lcms_run, aligned_time):
    time, centres = np.arange(600.0), np.linspace(60, 540, 25)

    def run(name, drift, own):
        traces = {
            100.0 + i: np.exp(-0.5 * ((time - c - drift) / 4) ** 2) for i, c in enumerate(centres)
        }
        return lcms_run(name, time, traces | {50.0: 1000 * np.exp(-0.5 * ((time - own) / 4) ** 2)})

    result = alignment.align([run("r", 0, 310), run("s", -9, 347)], reference="r")
    np.testing.assert_allclose(aligned_time(result, "s", centres - 9), centres, atol=0.2)


def test_the_drifts_likelihood_and_mean_are_those_of_its_gaussian_process():
    rng = np.random.default_rng(0)
    place = rng.random(25)
    shift, variance = 0.02 * np.sin(5 * place) + rng.normal(0, 0.002, 25), np.full(25, 0.002**2)
    drift = fit_drift(splines(place), shift, variance)
    shapes = splines(place) @ drift.family
    covariances = [size**2 * shapes @ shapes.T for size in np.geomspace(1e-5, 1, 21)]
    scores = [multivariate_normal(cov=c + np.diag(variance)).logpdf(shift) for c in covariances]
    best = covariances[np.argmax(scores)]
    assert drift.log_likelihood == pytest.approx(max(scores) - 3)
    np.testing.assert_allclose(
        drift(place), best @ np.linalg.solve(best + np.diag(variance), shift)
    )


def test_gaschrom_beats_ptw_and_keeps_peak_areas(shared_data, aligned_time):
    runs = alignment.read(shared_data / "chromatograms" / "gaschrom.csv")
    result = alignment.align(runs, reference="s01", in_process=True)
    assert 1 - result.quality["wcc_after"][1:].mean() <= 0.005
    changes = []
    for run in runs[1:]:
        for top in find_peaks(run.values, prominence=20)[0]:
            near = slice(top - 12, top + 13)
            moved = aligned_time(result, run.name, run.axis[near])
            changes.append(np.trapezoid(run.values[near], moved) / np.trapezoid(run.values[near]))
    assert np.median(np.abs(np.array(changes) - 1)) < 0.05


@pytest.mark.parametrize(
    ("file", "method", "limit"),
    [("gaschrom", "polynomial", 0.006955), ("grapes_sum", "auto", 0.0043)],
)
def test_real_chromatograms_reach_their_peers(shared_data, file, method, limit):
    runs = alignment.read(shared_data / "chromatograms" / f"{file}.csv")
    quality = alignment.align(runs, method=method, reference=runs[0].name, in_process=True).quality
    assert 1 - quality["wcc_after"][1:].mean() <= limit


@pytest.mark.parametrize("reference", [None, "STD-Mix2"])
def test_a_control_that_differs_only_in_content_stays_put(shared_data, reference):
    result = alignment.align(shared_data / "chromatograms" / "hpaec_pad.csv", reference=reference)
    assert result.quality["max_shift"].max() <= 3 / 60


@pytest.mark.parametrize(
    ("folder", "pattern", "columns", "blank", "limit"),
    [
        ("faahko", "{}.CDF", ["ko15", "ko16"], None, 2),
        ("mtbls404", "{}.mzML", ["QC1_001", "QC1_001_b2"], None, 1),
        ("mtbls404", "{}.mzML", ["QC1_001", "QC1_001_b2"], "Blanc04.mzML", 2),
        ("mtbls404", "{}.mzML", ["QC1_001", "QC1_001_b2"], "Blanc04_b2.mzML", 2),
        ("rams", "LB12HL_{}.mzML.gz", ["AB", "EF"], None, 2),
    ],
)
def test_real_ions_meet(shared_data, aligned_time, folder, pattern, columns, blank, limit):
    home = shared_data / "lcms" / folder
    files = [home / pattern.format(column) for column in columns]
    result = alignment.align(files, reference=files[0], blank=blank and home / blank)
    apexes = pd.read_csv(home / "apexes.csv")
    if folder == "rams":
        apexes = apexes.query("AB > 600 and abs(mz - 104.107) > 0.01")
    moved = aligned_time(result, result.quality["sample"][1], apexes[columns[1]])
    assert np.median(np.abs(moved - apexes[columns[0]])) <= limit


def test_peaks_may_point_down(aligned_time):
    rng = np.random.default_rng(0)
    mixture = Mixture.random(rng, 20, 2000, 5)
    result = alignment.align(
        [noisy("r", -mixture(TIME), rng), noisy("s", -mixture(TIME + 70), rng)]
    )
    np.testing.assert_allclose(aligned_time(result, "s", [500, 1500]), [570, 1570], atol=0.3)
