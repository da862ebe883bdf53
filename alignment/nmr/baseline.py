"""The noise level and a first baseline. The final fit brings a baseline of its own."""

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from sweeps.plugin import Floats

Mask = NDArray[np.bool_]

_STIFFNESS = 100.0  # with blocks of 0.015 ppm, it follows what is wider than about 0.2 ppm
# Points are averaged over this, which makes the smoother independent of the sampling.
_BLOCK_PPM = 0.015
# Short enough to fall between multiplets, with points enough for a deviation.
_NOISE_POINTS, _NOISE_PPM = 32, 0.04
# Blocks within this factor of that quantile are quiet; a crowded spectrum has few.
_QUIET_FACTOR, _QUIET_QUANTILE = 1.5, 0.15
# Together these close the tolerance by a factor of 1e9, from the range down to the noise.
_ROUNDS, _CLOSING = 60, 0.7
_LEAST_NOISE = 1e-6  # of the tallest value: what stands for the noise of noiseless data


def _blocks(values: NDArray, size: int) -> NDArray:
    return values[: len(values) // size * size].reshape(-1, size)


def noise_level(values: Floats, usable: Mask, step: float) -> float:
    """The standard deviation about a parabola in the quiet stretches. `step` is in ppm."""
    size = max(_NOISE_POINTS, round(_NOISE_PPM / step))
    blocks = _blocks(values, size)[_blocks(usable, size).all(axis=1)]
    floor = _LEAST_NOISE * np.abs(values[usable]).max(initial=0)
    basis = np.linalg.qr(np.vander(np.linspace(-1, 1, size), 3))[0]
    spread = (blocks - blocks @ basis @ basis.T).std(axis=1, ddof=3)
    spread = spread[np.ptp(blocks, axis=1) > 0]  # blanked stretches say nothing
    if not len(spread):
        return float(floor)
    quiet = spread[spread <= _QUIET_FACTOR * np.quantile(spread, _QUIET_QUANTILE)]
    return float(max(np.median(quiet), floor))


def lower_envelope(values: Floats, usable: Mask, step: float, noise: float) -> Floats:
    """A smooth curve through the stretches without peaks: a reweighted Whittaker smoother."""
    size = max(2, round(_BLOCK_PPM / step))
    levels = _blocks(values, size).mean(axis=1)
    present = _blocks(usable, size).all(axis=1) + 1e-9
    count = len(levels)
    bands = np.zeros((3, count))  # of DᵀD for second differences D
    bands[0] = np.convolve(np.ones(count - 2), [1, 4, 1])
    bands[1, :-1] = np.convolve(np.ones(count - 2), [-2, -2])
    bands[2, :-2] = 1
    weights, tolerance = present, float(np.ptp(levels))
    for _ in range(_ROUNDS):
        system = _STIFFNESS * bands
        system[0] += weights
        curve = linalg.solveh_banded(system, weights * levels, lower=True)
        # Closing in slowly lets the curve sink under the peaks and still climb real slopes.
        tolerance = max(_CLOSING * tolerance, noise)
        weights = present / (1 + (np.maximum(levels - curve, 0) / tolerance) ** 2) + 1e-9
    return np.interp(np.arange(len(values)), (np.arange(count) + 0.5) * size - 0.5, curve)
