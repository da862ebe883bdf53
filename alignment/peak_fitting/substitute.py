"""A synthetic stand-in for the paper's spectrum, which was never published."""

import numpy as np

from alignment.peak_fitting.model import spectrum
from alignment.readers.signals import Signal

# Table 7's DE model, and Table 3's bounds: a, b, c, then the three peaks.
TRUTH = np.r_[
    (-0.0069, 5.01, -643.83),
    (239, 80.58, 3.43, 4.69),
    (275, 6498.62, 12.64, 25.00),
    (376, 734.83, 24.40, 21.52),
]
LOWER = np.r_[(-0.05, 0, -1200), (232, 1, 0, 0), (247, 1, 0, 0), (343, 1, 0, 0)]
UPPER = np.r_[(0.0, 10, 0), (247, 200, 15, 15), (327, 6500, 40, 40), (409, 2000, 40, 40)]
PEAKS = 3


def substitute_spectrum(*, noise: float = 90.0, seed: int = 2006) -> Signal:
    """The default noise gives about the RMSE that the paper's best fits had."""
    x = np.arange(200.0, 503.0)
    # RandomState's stream is frozen, and these values must never change: run ids rely on them.
    errors = np.random.RandomState(seed).normal(0, noise, len(x))
    # Rounded, so that the last bit of one machine's exp does not enter the data.
    return Signal("synthetic", x, np.round(spectrum(x, TRUTH) + errors, 6), "x")
