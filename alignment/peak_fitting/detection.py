"""The paper's screening for peaks: a moving average, its local maxima and their flanks."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import find_peaks, peak_widths

from alignment.noise import LOCAL_TRUST, local_scatter, short_range_noise
from alignment.peak_fitting.model import HALF_HEIGHT
from sweeps.plugin import Floats

_WINDOWS = (3, 7, 21, 63, 189, 567, 1701)  # points: the paper's 7, and steps of about 3 from it
# A mean takes this part of the signal at most, or it would flatten the baseline's own course.
WINDOW_PARTS = 12


class Candidate(NamedTuple):
    """A rough peak, like a row of the paper's Table 4. It lies between `start` and `end`."""

    position: float
    amplitude: float
    sigma_left: float
    sigma_right: float
    start: float
    end: float


def detect(x: Floats, y: Floats) -> list[Candidate]:
    """The maxima that stand out from the noise, in order of position.

    The paper averages over 7 points, which suits its own sampling. Here shorter and longer
    averages add the peaks that are too narrow or too faint for that.
    """
    noise = short_range_noise(y)
    nearby = LOCAL_TRUST * local_scatter(y)
    # The range of n normal values grows as 2·√(2 ln n).
    threshold = 2 * math.sqrt(2 * math.log(len(y)))
    found: list[Candidate] = []
    for window in _WINDOWS:
        if window > max(3, len(y) / WINDOW_PARTS):
            break
        known = np.sort([peak.position for peak in found])
        deviation = np.maximum(noise.averaged(window).deviation, nearby / math.sqrt(window))
        for peak in _maxima(x, y, window, threshold * deviation):
            flanks = peak.position - peak.sigma_left, peak.position + peak.sigma_right
            if np.ptp(np.searchsorted(known, flanks)) == 0:
                found.append(peak)
    return sorted(found)


def _maxima(x: Floats, y: Floats, window: int, least_height: Floats) -> list[Candidate]:
    smooth = uniform_filter1d(y, window, mode="reflect")
    apexes, shape = find_peaks(smooth, prominence=(least_height, None))
    if not len(apexes):
        return []
    # A flank ends at the valley before the next peak, if it has not come down by then.
    edges = np.r_[0, apexes, len(y) - 1]
    valleys = np.array([a + smooth[a : b + 1].argmin() for a, b in np.c_[edges[:-1], edges[1:]]])
    heights = shape["prominences"]
    limits = heights, valleys[:-1], valleys[1:]
    _, _, before, after = peak_widths(smooth, apexes, 0.5, limits)
    points = np.arange(len(x))
    position, step = x[apexes], np.gradient(x)[apexes]
    left = np.maximum((position - np.interp(before, points, x)) / HALF_HEIGHT, step)
    right = np.maximum((np.interp(after, points, x) - position) / HALF_HEIGHT, step)
    start = np.maximum(x[valleys[:-1]], position - 2 * left)
    end = np.minimum(x[valleys[1:]], position + 2 * right)
    rows = np.c_[position, heights, left, right, start, end]
    return [Candidate(*row) for row in rows.tolist()]
