from dataclasses import replace

import numpy as np
import pytest

import alignment
from alignment.readers import Signal
from alignment.warping.synthetic import Mixture
from sweeps.errors import InputError

TIME = np.arange(1000.0)
PEAKS = {"a": [200, 500, 800], "b": [212, 491, 815]}


@pytest.fixture(scope="module")
def runs():
    shape = np.array([1, 2, 1.5]), np.full(3, 5.0)
    return [Signal(name, TIME, Mixture(np.array(c), *shape)(TIME)) for name, c in PEAKS.items()]


@pytest.mark.parametrize(
    "table",
    [
        "time\n205\n495\n805\n",
        "805\n205\n495\n",
        "Peak;RT (min);Window\nx;205,5;20\ny;495,5;20\nz;805,5;20\n",
        "landmark,a,B\nx,201,210\ny,499,490\nz,801,817\n",
        "sample,x,y,z\na,201,499,801\nb,210,490,817\n",
        "sample,peak,time\na,x,201\nb,y,490\nb,x,210\na,y,499\na,z,801\nb,z,817\n",
    ],
)
def test_times_are_snapped_and_joined_by_straight_lines(runs, tmp_path, aligned_time, table):
    (tmp_path / "landmarks.csv").write_text(table)
    result = alignment.align(runs, landmarks=tmp_path / "landmarks.csv", reference="a")
    moved = aligned_time(result, "b", [12, 212, 351.5, 491, 815, 915])
    np.testing.assert_allclose(moved, [0, 200, 350, 500, 800, 900], atol=0.01)
    assert result.aligned["b"].max() == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("time\n205\nsoon\n", 'line 3, column 1: "soon" is not a number'),
        ("time\n205\n5000\n", "landmark 2 is at 5000"),
        ("time\n205\n650\n", "no peak of its own near the landmark at 650"),
        ("time\n205\n205\n", "no peak of its own"),
        ("time\n", "holds 0 landmarks"),
        ("a,c\n200,210\n", "no column for b"),
        ("sample,time\nc,200\n", "line 2: no sample is named c"),
        ("time,mz\n200,114.1\n", "not every run has mass spectra"),
    ],
)
def test_bad_tables_are_refused_with_the_cause(runs, tmp_path, table, message):
    (tmp_path / "landmarks.csv").write_text(table)
    with pytest.raises(InputError, match=message):
        alignment.align(runs, landmarks=tmp_path / "landmarks.csv", reference="a")


def test_a_landmark_can_be_an_ions_peak(lcms_run, tmp_path, aligned_time):
    def run(name, first, second):
        centres = {100.0: first, 200.0: second, 300.0: 305}
        heights = {100.0: 1, 200.0: 1, 300.0: 50}
        traces = {mz: heights[mz] * np.exp(-(((TIME - c) / 6) ** 2)) for mz, c in centres.items()}
        return lcms_run(name, TIME, traces)

    (tmp_path / "ions.csv").write_text("m/z,time,window\n100,300,30\n200,700,30\n")
    result = alignment.align(
        [run("a", 300, 700), run("b", 290, 712)], landmarks=tmp_path / "ions.csv"
    )
    np.testing.assert_allclose(aligned_time(result, "b", [290, 712]), [300, 700], atol=0.01)


@pytest.mark.parametrize("given", [True, False])
def test_random_peak_shifts_reach_strucks_correlation(given):
    rng = np.random.default_rng(0)
    mixture = Mixture(np.linspace(80, 920, 10), rng.uniform(0.2, 1, 10), np.full(10, 4.0))
    traces = [replace(mixture, centres=rng.normal(mixture.centres, 6))(TIME) for _ in range(8)]
    runs = [Signal(f"s{i}", TIME, y + rng.normal(0, 0.005, 1000)) for i, y in enumerate(traces)]
    landmarks = mixture.centres.round(-1) if given else None
    summary = alignment.align(runs, method="supervised", landmarks=landmarks).summary()
    assert summary["correlation_before"].mean() < 0.7
    assert summary["correlation_after"].mean() >= 0.96


def test_a_missing_landmark_is_not_replaced_by_its_neighbour(aligned_time):
    centres = np.array([90, 200, 310, 480, 510, 640, 730, 850, 930.0])
    heights = np.array([1, 3, 0.5, 2, 2, 0.7, 4, 1.5, 0.3])
    whole, without = (
        Mixture(centres, h, np.full(9, 4.0)) for h in (heights, heights * (centres != 480))
    )
    runs = [Signal("a", TIME, whole(TIME)), Signal("b", TIME, without(TIME + 12))]
    result = alignment.align(runs, landmarks=[200, 480, 850], reference="a")
    assert result.quality["note"][1] == "2 of 3 landmarks"
    assert aligned_time(result, "b", 498) == pytest.approx(510, abs=0.01)
