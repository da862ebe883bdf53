"""The noise of a signal, measured on what a fit leaves over."""

import numpy as np
from scipy.optimize import nnls

from alignment.noise import SECOND_DIFFERENCE_GAIN
from sweeps.plugin import Floats

_WHITE_ERRORS = 2.5  # standard errors of the correlation; white noise passes 99 times in 100
_GROWTH = 10  # ratio of variances that estimates of even noise do not reach
_LARGEST_SQUARE = 12  # times the variance; a larger square is a spike or misfit, not noise
# The weights settle in so many rounds, if the least variance falls only to this share in each.
_ROUNDS, _LEAST_SHARE = 5, 0.1


def correlation(residual: Floats) -> float:
    """Between neighbouring points."""
    return float(residual[1:] @ residual[:-1] / (residual @ residual + 1e-300))


def is_white(residual: Floats) -> bool:
    return correlation(residual) < _WHITE_ERRORS / len(residual) ** 0.5


def grows_with_signal(variance: Floats) -> bool:
    """By more than the estimate of even noise varies."""
    return bool(variance.max() > _GROWTH * variance.min())


def noise_variance(signal: Floats, residual: Floats, floor: float) -> Floats:
    """Point-to-point noise as a + b·signal + c·signal²: detector, counting and source noise."""
    squares = np.diff(residual, 2) ** 2 / SECOND_DIFFERENCE_GAIN
    level = signal / (signal.max() or 1)
    terms = np.c_[np.ones(len(level)), level, level**2]
    variance = np.full(len(level), max(squares.mean(), floor**2))
    for _ in range(_ROUNDS):
        scale = variance[1:-1]
        shares = nnls(terms[1:-1] / scale[:, None], np.minimum(squares / scale, _LARGEST_SQUARE))[0]
        variance = np.maximum(terms @ shares, max(floor**2, _LEAST_SHARE * variance.min()))
    return variance
