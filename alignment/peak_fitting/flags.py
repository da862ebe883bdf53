"""Reasons not to trust an area: a clipped top, a cut-off flank, a dip or the solvent front."""

import math

import numpy as np

from alignment.peak_fitting.peak import Fit
from sweeps.plugin import Floats

FLAGS = CLIPPED, CUT_OFF, DIP, FRONT = "clipped", "cut_off", "beside_dip", "solvent_front"

_FLAT = 3e-3  # of the height; a Gaussian stays that near its top for 7 % of its width
_FLAT_SHARE = 0.18  # of the width at half height, from which a top is clipped
_FRONT_SHARE = 1 / 3  # of the run, within which a solvent front comes
_FRONT_SIZE = 5.0  # times the largest later area
_FRONT_TAILING = 1.5  # the tailing factor; a solvent trails more than a compound's peak does
_FRONT_DIP = 0.02  # of its height; a refractometer dips a little beside any peak
# Points, and height over noise; with fewer or less, a top can be flat by chance.
_FEWEST_FLAT, _LEAST_CLIPPED = 3, 50
_UNDER_THE_LIMIT = 0.1  # of its height, by which a clipped top may lie under the highest
_MOST_FLAT = 0.95  # at 1 the area that was lost would be infinite
_LARGE = 0.1  # of the largest area; smaller peaks may come before the front


def flat_share(y: Floats, apex: int, height: float, width: float, noise: float) -> float:
    """How much of a peak's `width`, in points, is a clipped top; 0 if it has none."""
    near = y[max(int(apex - width), 0) : int(apex + width) + 1]
    flat = int(np.sum(near >= near.max() - _FLAT * height))
    is_flat = flat >= _FEWEST_FLAT and flat - 1 >= _FLAT_SHARE * width
    is_highest = near.max() > y.max() - _UNDER_THE_LIMIT * height  # a detector has one limit
    is_clipped = is_flat and is_highest and height > _LEAST_CLIPPED * noise
    return min(flat / width, _MOST_FLAT) if is_clipped else 0.0


def flag_peaks(x: Floats, y: Floats, fit: Fit) -> None:
    """A clipped peak's error also takes in what a Gaussian would have lost."""
    for peak in fit.peaks:
        first, apex, last = x.searchsorted([peak.outline[0], peak.position, peak.outline[2]])
        if share := flat_share(
            y, min(apex, len(x) - 1), peak.amplitude, max(last - first, 1), fit.noise
        ):
            z = share * math.sqrt(math.log(2) / (1 - share**2))
            seen = math.erfc(z) + 2 * z * math.exp(-z * z) / math.sqrt(math.pi)
            peak.area_error = math.hypot(peak.area_error, peak.area * (1 / seen - 1))
            peak.flags.append(CLIPPED)
        if peak.outline[1] <= x[1] or peak.outline[3] >= x[-2]:
            peak.flags.append(CUT_OFF)
        low, high = peak.outline[1] - peak.width, peak.outline[3] + peak.width
        if any(start <= high and end >= low for start, end in fit.dips):
            peak.flags.append(DIP)


def flag_front(x: Floats, y: Floats, fit: Fit) -> None:
    """The first large peak, if it is early and swings below the baseline or dwarfs the rest."""
    areas = np.array([peak.area for peak in fit.peaks])
    if len(areas) < 2:
        return
    number = int(np.argmax(areas > _LARGE * areas.max()))
    first, later = fit.peaks[number], areas[number + 1 :]
    if first.position > x[0] + _FRONT_SHARE * np.ptp(x) or not len(later):
        return
    if len(later) > 2 and first.area > _FRONT_SIZE * later.max() and first.tailing > _FRONT_TAILING:
        first.flags.append(FRONT)
    elif fit.dips and fit.dips[0][0] <= first.end + first.width:
        start, end = fit.dips[0]
        depth = np.max((fit.baseline - y)[(x >= start) & (x <= end)])
        for peak in fit.peaks[: number + 2]:
            if (
                DIP in peak.flags
                and depth > _FRONT_DIP * peak.amplitude
                and peak.start - peak.width <= end
                and peak.end + peak.width >= start
            ):
                peak.flags.append(FRONT)
