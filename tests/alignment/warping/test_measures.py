import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import distance

import alignment
from alignment.warping import measures
from alignment.warping.warp import Warp


def test_wcc_equals_its_definition():
    a, b = np.random.default_rng(0).random((2, 90))

    def c(x, y):
        lags = np.arange(-len(x) + 1, len(x))
        return np.correlate(y, x, "full") @ np.maximum(1 - np.abs(lags) / 20, 0)

    assert measures.wcc(a, b) == pytest.approx(c(a, b) / np.sqrt(c(a, a) * c(b, b)))


def test_wcc_agrees_with_ptw(shared_data):
    runs = alignment.read(shared_data / "chromatograms" / "gaschrom.csv")
    assert 1 - measures.wcc(runs[0].values, runs[15].values) == pytest.approx(0.649943, abs=1e-6)


def test_spectral_distances_agree_with_scipy():
    a, b = np.random.default_rng(0).integers(0, 4, (2, 30, 6)).astype(float)
    for name, value in measures.spectral_distances(a, b).items():
        function = getattr(distance, {"manhattan": "cityblock"}.get(name, name))
        options = {"p": 3} if name == "minkowski" else {}
        expected = np.mean([function(x, y, **options) for x, y in zip(a.T, b.T, strict=True)])
        assert value == pytest.approx(expected), name


def test_a_stretch_by_a_tenth_is_an_integration_error_of_ten_per_cent():
    time = np.arange(20.0)
    assert measures.integration_error(time, time**2, 1.1 * time + 3) == pytest.approx(10)


def test_initial_similarity_ignores_scale_and_falls_into_schwartzs_classes():
    assert measures.initial_similarity(np.array([0, 2, 1.0]), np.array([0, 10, 8.0])) == (
        pytest.approx(0.1)
    )
    classes = [measures.similarity_class(v) for v in (0.0092524, 0.025315, 0.059379, 0.16717)]
    assert classes == ["very similar", "similar", "least similar", "very dissimilar"]


@given(st.lists(st.floats(-100, 100), min_size=2, max_size=30))
def test_a_warp_through_any_points_ascends_and_can_be_undone(targets):
    warp = Warp.through(np.arange(len(targets), dtype=float), np.array(targets))
    time = np.linspace(-5, 40, 200)
    assert np.all(np.diff(warp(time)) > 0)
    np.testing.assert_allclose(warp.inverse()(warp(time)), time, atol=1e-8)
