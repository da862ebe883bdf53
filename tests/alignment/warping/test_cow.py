import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import alignment
from alignment.readers import Signal
from alignment.warping.methods.cow import cow_borders
from alignment.warping.synthetic import Mixture
from sweeps.errors import InputError


def summed_correlation(reference, sample, theirs, ours):
    total = 0
    for (a, b), (c, d) in zip(itertools.pairwise(theirs), itertools.pairwise(ours), strict=True):
        stretched = np.interp(np.linspace(c, d, b - a + 1), np.arange(len(sample)), sample)
        total += np.corrcoef(reference[a : b + 1], stretched)[0, 1]
    return total


@given(
    st.integers(0, 999),
    st.integers(13, 24),
    st.integers(1, 2),
    st.integers(1, 9),
    st.integers(0, 1),
)
def test_the_dynamic_programme_equals_brute_force(seed, points, slack, band, ends):
    reference, sample = np.random.default_rng(seed).random((2, points))
    theirs, ours, score = cow_borders(reference, sample, 6, slack, band, ends)
    best = -np.inf
    stretches = [range(-slack, slack + 1)] * (len(theirs) - 1)
    for steps in itertools.product(range(-ends, ends + 1), *stretches):
        offsets = np.cumsum(steps)
        if abs(offsets[-1]) <= ends and np.abs(offsets).max() <= band:
            best = max(best, summed_correlation(reference, sample, theirs, theirs + offsets))
    assert score == pytest.approx(best)
    assert summed_correlation(reference, sample, theirs, ours) == pytest.approx(best)


def test_flat_stretches_are_left_alone():
    theirs, ours, score = cow_borders(np.ones(100), np.full(100, 0.3), 10, 3, 50, 10)
    assert (ours.tolist(), score) == (theirs.tolist(), 0)


@pytest.fixture
def shifted():
    time = np.arange(600.0)
    mixture = Mixture(np.arange(40, 600, 65.0), np.linspace(1, 2, 9), np.full(9, 6.0))
    return [Signal("r", time, mixture(time)), Signal("s", time, mixture(time + 14))]


def test_automatic_settings_follow_a_shift_to_the_ends(shifted, aligned_time):
    result = alignment.align(shifted, method="cow")
    peaks = np.arange(40, 600, 65.0)
    np.testing.assert_allclose(aligned_time(result, "s", peaks - 14), peaks, atol=0.5)


def test_given_settings_keep_the_ends_fixed_as_published(shifted, aligned_time):
    result = alignment.align(shifted, method="cow", segment=50, slack=5)
    np.testing.assert_allclose(aligned_time(result, "s", [0, 286, 599]), [0, 300, 599], atol=0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"segment": 10, "slack": 9}, "at most"), ({"segment": 400}, "two segments")],
)
def test_impossible_settings_are_refused(shifted, options, message):
    with pytest.raises(InputError, match=message):
        alignment.align(shifted, method="cow", **options)
