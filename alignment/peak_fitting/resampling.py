"""Evenly spaced values from unevenly spaced ones, by the paper's Parzen estimate (section 2)."""

import numpy as np

from sweeps.plugin import Floats

_NEIGHBOURS = 8  # on each side; further points have no weight to speak of
_EVEN = 0.01  # of a step; times that are off by less were only rounded
_SIGMA = 0.7  # of the local spacing: a narrower window makes steps, and a wider one blunts peaks


def is_even(x: Floats) -> bool:
    """Whether every point is within 1 % of a step of its place on an even grid."""
    grid, step = np.linspace(x[0], x[-1], len(x), retstep=True)
    return bool(np.abs(x - grid).max() <= _EVEN * step)


def on_even_grid(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """As many points over the same range. Even data keep their values."""
    grid = np.linspace(x[0], x[-1], len(x))
    return grid, y if is_even(x) else parzen(x, y, grid)


def parzen(x: Floats, y: Floats, grid: Floats) -> Floats:
    """The mean of y with weights exp(-((grid - x) / σ)²).

    σ follows the local spacing.
    """
    sigma = _SIGMA * np.interp(grid, x, np.gradient(x))
    after = np.searchsorted(x, grid)
    nearest = np.minimum(np.abs(x[after.clip(0, len(x) - 1)] - grid), np.abs(x[after - 1] - grid))
    sums, weights = np.zeros((2, len(grid)))
    for offset in range(-_NEIGHBOURS, _NEIGHBOURS):
        at = (after + offset).clip(0, len(x) - 1)
        # Relative to the nearest point's weight, so that a gap does not give 0 / 0.
        weight = np.exp((nearest / sigma) ** 2 - ((x[at] - grid) / sigma) ** 2)
        weight[at != after + offset] = 0
        sums += weight * y[at]
        weights += weight
    return sums / weights
