"""Bounds for a search with a fixed number of peaks, derived as the paper derived its Table 3."""

import numpy as np

from alignment.peak_fitting.detection import Candidate
from sweeps.plugin import Floats

_LEAST_ROOM = 0.1  # of the signal's range, for a baseline that is nearly level
_BLIND_PARTS = 4  # with no peak detected, one is taken to span this part of the axis
_HEADROOM = 1.25  # times the height seen, since the top may lie between points


def derive_bounds(
    x: Floats, y: Floats, detected: list[Candidate], count: int
) -> tuple[Floats, Floats]:
    """For a baseline in u, which runs from -1 to 1, and the `count` most prominent peaks.

    Peaks beyond those detected may lie anywhere among them.
    """
    floor, height, span = y.min(), np.ptp(y), x[-1] - x[0]
    # The baseline stays among the lower values, give or take what tails and noise add.
    room = max(np.median(y) - floor, _LEAST_ROOM * height)
    lower: list[float] = [-2 * room, -2 * room, floor - room]
    upper: list[float] = [2 * room, 2 * room, floor + 2 * room]
    chosen = sorted(sorted(detected, key=lambda peak: -peak.amplitude)[:count])
    widths = [peak.sigma_left + peak.sigma_right for peak in chosen] or [span / _BLIND_PARTS]
    for peak, width in zip(chosen, widths, strict=False):
        top = y[(x >= peak.start) & (x <= peak.end)].max() - floor
        # A peak on another's flank looks narrower than it is.
        widest = min(max(2 * width, float(np.median(widths))), span)
        lower += [peak.start, 0, 0, 0]
        upper += [peak.end, _HEADROOM * top + room, widest, widest]
    start, end = x[0], x[-1]
    if chosen:
        start, end = max(start, chosen[0].start - widths[0]), min(end, chosen[-1].end + widths[-1])
    for _ in range(count - len(chosen)):
        lower += [start, 0, 0, 0]
        upper += [end, _HEADROOM * height, *[min(2 * max(widths), span)] * 2]
    return np.array(lower), np.array(upper)
