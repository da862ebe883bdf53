import numpy as np
import pytest

import alignment
from alignment.warping.methods.blank import exact_markers, robust_polynomial
from sweeps.errors import InputError

TIME = np.arange(600.0)
MARKERS = {101.0: 60, 102.0: 170, 103.0: 290, 104.0: 380, 105.0: 470, 106.0: 540}


@pytest.fixture(scope="module")
def run(lcms_run):
    def build(name, warp=(1, 0), markers=MARKERS, analyte=0):
        clock = np.polyval(warp, TIME)
        traces = {mz: mz * np.exp(-(((clock - at) / 5) ** 2)) for mz, at in markers.items()}
        traces[500.0] = analyte * np.exp(-(((TIME - 300) / 5) ** 2))
        return lcms_run(name, TIME, traces | {90.0: np.full(600, 5.0)})

    return build


def test_the_exact_markers_equal_a_hand_calculation():
    blank = np.array(
        [
            [50, 50, 50, 50, 50, 51.0],  # R = 1.02, below the threshold of 3.6 - 1.25 * 1.15
            [0, 9, 0, 0, 0, 0],  # the sample lacks this mass
            [6, 1, 0, 1, 1, 1],
            [1, 0, 1, 1, 1, 6],
            [0, 0, 3, 1, 1, 0],
        ]
    )
    sample = np.array([[9] * 6, [0] * 6, [1, 5, 1, 7, 0, 0], [9, 0, 0, 4, 2, 1], [1] * 6], float)
    ours, theirs = exact_markers(np.arange(6.0), blank, np.arange(6.0) + 10, sample, 2)
    assert (ours.tolist(), theirs.tolist()) == ([11, 13], [0, 5])


@pytest.mark.parametrize("exact", [True, False])
def test_runs_meet_through_the_blank_whatever_their_analytes_do(run, aligned_time, exact):
    runs = [run("a", (1, 4), analyte=1e4), run("b", (1.02, -9), analyte=1e4)]
    result = alignment.align(runs, blank=run("blank"), exact=exact, reference="a")
    time = np.linspace(150, 500, 8)
    np.testing.assert_allclose(aligned_time(result, "b", time), 1.02 * time - 13, atol=1)


@pytest.mark.parametrize("exact", [True, False])
def test_a_sample_without_the_markers_is_flagged_and_not_moved(run, exact):
    runs = [run("a"), run("b", (1, 9), markers={101.0: 60}, analyte=50)]
    row = alignment.align(runs, blank=run("blank"), exact=exact, reference="a").quality.iloc[1]
    assert (row["flagged"], row["max_shift"]) == (True, 0)
    assert "too few usable markers" in row["note"]


@pytest.mark.parametrize("exact", [True, False])
def test_a_blank_without_markers_is_refused(run, exact):
    with pytest.raises(InputError, match="too few usable markers"):
        alignment.align([run("a"), run("b", (1, 9))], blank=run("blank", markers={}), exact=exact)


def test_the_robust_fit_ignores_a_wrong_marker():
    x = np.arange(12.0)
    y = 0.05 * x**2 - x
    np.testing.assert_allclose(robust_polynomial(x, y + 30 * (x == 4), 2)(x), y, atol=1e-3)
