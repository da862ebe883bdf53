"""Maxima of a noisy signal and their widths, compiled because an LC-MS run has thousands.

Everything is in points. A maximum is a row of its apex, its height above its surroundings, and
its half widths at half that height.
"""

import numpy as np
from numpy.typing import NDArray

from sweeps.compiled import kernel
from sweeps.plugin import Floats

APEX, HEIGHT, BEFORE, AFTER = range(4)
_FOOT = 3.0  # half widths from its apex, a Gaussian is down to 0.2 %
_RUNAWAY = 5.0  # half widths of the uphill flank, within which the downhill one meets a slope
# A width has settled once a round adds less than a tenth; the count is only a guard.
_MOST_ROUNDS, _STILL_GROWING = 30, 1.1
_LEAST_WIDTH = 0.5  # the half width of a peak of one point
_SLOPE_WIDTHS = 4  # a slope is above the apex at each whole width short of this; a neighbour is not
_TOP = 0.7  # of the least rise: within this of the highest point, noise may hide the true top
_SMOOTHING_PARTS = 4  # a mean over this part of a half width hardly widens a peak
_INNER_PARTS = 3  # a mean over this part of the radius shows whether there is a peak or a gap


@kernel
def running_sums(y: Floats) -> Floats:
    sums = np.zeros(len(y) + 1)
    for i in range(len(y)):
        sums[i + 1] = sums[i] + y[i]
    return sums


@kernel(allocates=False)
def mean_around(sums: Floats, at: int, radius: int) -> float:
    """The window narrows towards the ends, so that a slope does not bias it."""
    radius = min(radius, at, len(sums) - 2 - at)
    return (sums[at + radius + 1] - sums[at - radius]) / (2 * radius + 1)


@kernel
def moving_mean(sums: Floats, radius: int) -> Floats:
    """Near the ends the window is cut short on one side only, so that they are no noisier."""
    means = np.empty(len(sums) - 1)
    for i in range(len(means)):
        first, last = max(i - radius, 0), min(i + radius + 1, len(means))
        means[i] = (sums[last] - sums[first]) / (last - first)
    return means


@kernel
def turning_points(y: Floats, least: Floats) -> NDArray[np.int64]:
    """Minimum, maximum, ..., minimum, where each maximum rises and falls by its own `least`."""
    turns, count = np.zeros(len(y) + 1, np.int64), 0
    low = high = 0
    for i in range(len(y)):
        if y[i] > y[high]:
            high = i
        if y[high] - max(y[low], y[i]) >= least[high] and low < high < i:
            turns[count], turns[count + 1] = low, high
            count += 2
            low = high = i
        elif y[i] < y[low]:
            low = high = i
    turns[count] = low
    return turns[: count + 1]


@kernel(allocates=False)
def _flank(sums: Floats, radius: int, apex: int, valley: int, width: float) -> tuple[float, float]:
    """The fall and half width towards `valley`, grown from `width` until they span the peak.

    Half way down to the valley itself would measure the hump or step that a peak stands on.
    """
    side, room = (1 if valley > apex else -1), abs(valley - apex)
    top, fall = mean_around(sums, apex, radius), 0.0
    for _ in range(_MOST_ROUNDS):
        for step in range(1, min(int(_FOOT * width) + 1, room) + 1):
            fall = max(fall, top - mean_around(sums, apex + side * step, radius))
        earlier, above = width, top
        for step in range(1, room + 1):
            level = mean_around(sums, apex + side * step, radius)
            if level < top - fall / 2:
                width = step - (top - fall / 2 - level) / (above - level)
                break
            above = level
        if width < _STILL_GROWING * earlier:
            break
    return fall, max(width, _LEAST_WIDTH)


@kernel(allocates=False)
def _is_slope(smooth: Floats, apex: int, uphill: int, width: float, other: float) -> bool:
    """Whether a flank of this `width` is the baseline, which climbs on past the `other` flank."""
    climbs = width > 2 * _RUNAWAY * other
    for widths in range(1, _SLOPE_WIDTHS):
        at = min(max(apex + uphill * int(widths * width), 0), len(smooth) - 1)
        climbs = climbs and smooth[at] > smooth[apex]
    return climbs


@kernel
def maxima_at(sums: Floats, radius: int, least: Floats) -> Floats:
    """Those of the moving mean that rise and fall by `least`."""
    smooth = moving_mean(sums, radius)
    turns = turning_points(smooth, least)
    found = np.empty((len(turns) // 2, 4))
    for number in range(len(found)):
        first, apex, last = turns[2 * number], turns[2 * number + 1], turns[2 * number + 2]
        start = end = apex
        while smooth[apex] - smooth[start] < _TOP * least[apex]:
            start -= 1
        while smooth[apex] - smooth[end] < _TOP * least[apex]:
            end += 1
        apex = (start + end) // 2  # the highest point of a noisy or flat top may be anywhere
        before, after, wide = (apex - start) / 2, (end - apex) / 2, radius
        rise = fall = 0.0
        for _ in range(2):  # the second time with smoothing that suits the width
            rise, before = _flank(sums, wide, apex, first, before)
            fall, after = _flank(sums, wide, apex, last, after)
            if _is_slope(smooth, apex, 1, before, after):
                rise, before = _flank(sums, wide, apex, apex - 1 - int(_RUNAWAY * after), after)
            elif _is_slope(smooth, apex, -1, after, before):
                fall, after = _flank(sums, wide, apex, apex + 1 + int(_RUNAWAY * before), before)
            wide = max(radius, int(min(before, after) / _SMOOTHING_PARTS))
        found[number, APEX], found[number, HEIGHT] = apex, (rise + fall) / 2
        found[number, BEFORE], found[number, AFTER] = before, after
    return found


@kernel
def maxima(y: Floats, radii: NDArray[np.int64], least: Floats) -> Floats:
    """In order. Each wider mean adds those too faint so far; `least` has a row for each."""
    sums, at_apex = running_sums(y), np.zeros((len(y), 4))
    count = 0
    for scale in range(len(radii)):
        for row in maxima_at(sums, radii[scale], least[scale]):
            apex, radius = int(row[APEX]), radii[scale]
            first, last = int(apex - row[BEFORE]) - radius, int(apex + row[AFTER]) + radius + 1
            # A wide mean also has maxima in gaps, where it takes in the peaks on both sides.
            inner, outer = (
                mean_around(sums, apex, radius // _INNER_PARTS),
                mean_around(sums, apex, radius),
            )
            is_new = row[HEIGHT] > 0 and inner > outer - row[HEIGHT] / 2
            for i in range(max(first, 0), min(last + 1, len(y))):
                is_new = is_new and at_apex[i, HEIGHT] == 0
            if is_new or (scale == 0 and row[HEIGHT] > 0):
                count += 1
                for column in range(4):
                    at_apex[int(row[APEX]), column] = row[column]
    found, count = np.empty((count, 4)), 0
    for i in range(len(y)):
        if at_apex[i, HEIGHT] > 0:
            for column in range(4):
                found[count, column] = at_apex[i, column]
            count += 1
    return found[:count]
