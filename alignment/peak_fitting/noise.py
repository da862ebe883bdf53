"""The noise of a signal, measured before anything is fitted."""

import math
from typing import NamedTuple

import numpy as np

from sweeps.problems.base import Floats

_FINEST = 1e-5  # of the signal's range: what stands for the noise of noiseless data


class Noise(NamedTuple):
    """Standard deviations. The mean of many points, m, varies by `slow` / √m.

    The two are equal for white noise; a detector's filter makes `slow` the larger.
    """

    fast: float
    slow: float


def measure_noise(y: Floats) -> Noise:
    floor = noise_floor(y)
    fast = slow = max(_scatter(y), floor)
    block = 2
    while len(y) >= 30 * block and block <= 16:
        coarser = _scatter(block_means(y, block)) * math.sqrt(block)
        if coarser < 1.3 * slow:
            break
        slow, block = coarser, 2 * block
    return Noise(fast, slow)


def noise_floor(y: Floats) -> float:
    """What the values cannot show: their rounding, or a cut-off below which all are the same."""
    levels, counts = np.unique(y, return_counts=True)
    if len(levels) < 2:
        return 1.0
    gaps = np.diff(levels)
    cut_off = gaps[0] / 2 if counts[0] > max(2, 0.05 * len(y)) else 0.0
    span = levels[-1] - levels[0]
    rounding = gaps.min() / math.sqrt(12)
    # The lowest value of a clean, sparsely sampled peak is no cut-off.
    return float(max(rounding, min(cut_off, 0.1 * span), _FINEST * span))


def block_means(values: Floats, size: int) -> Floats:
    """Leaves out a last, incomplete block."""
    return values[: len(values) // size * size].reshape(-1, size).mean(axis=1)


def _scatter(y: Floats) -> float:
    """From fourth differences, which smooth peaks hardly enter, and robustly against sharp ones."""
    if len(y) < 6:
        return 0.0
    sizes = np.abs(np.diff(y, 4)) / math.sqrt(70)
    scatter = float(np.quantile(sizes, 0.3)) / 0.3853  # that quantile of |N(0, 1)|
    for _ in range(2):
        scatter = math.sqrt(np.mean(sizes[sizes <= 3 * scatter] ** 2)) / 0.9866
    return scatter
