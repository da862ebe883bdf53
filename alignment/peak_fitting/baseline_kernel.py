"""One continuous baseline: the smoothed signal between peaks, and a straight line under them.

Maxima are rows as in `maxima_kernel`. `noise` has each point's standard deviation, and `memory`
points of it act as one.
"""

import math

import numpy as np
from numpy.typing import NDArray

from alignment.peak_fitting.maxima_kernel import (
    AFTER,
    APEX,
    BEFORE,
    HEIGHT,
    mean_around,
    moving_mean,
    running_sums,
)
from sweeps.compiled import kernel
from sweeps.plugin import Floats

Mask = NDArray[np.bool_]

# Distances are in half widths at half height.
_CORE = 2.5  # a Gaussian is down to 1 %
_LONGEST_TAIL = 40.0  # where even a Lorentzian has settled
_RESOLVED = 3.0  # from both apexes, for a valley to be taken as baseline
_IN_THE_WAY = 0.1  # of its height, from which a neighbour hides how a tail bends
_SETTLED = 5e-4  # of the height: a tail that bends less has ended
_LEVEL = 0.15  # of its height, by which a plateau varies at most; a tail varies more
_AT_REST = 0.1  # the same, of the lower peak beside it: small fused peaks are no plateau
_NARROWEST_FLANK = 0.7  # of the peak's width, since on a slope the uphill half looks narrower
_STEPS_PER_WIDTH = 4  # of the walk down a flank; more would cost time and hardly move the foot
# A bend is measured over so many widths, or that part of the way from the apex if it is more.
_WANTED_LAG, _LAG_PARTS = 1.5, 3
_SHORTEST_LAG = 0.7  # with less room before the next peak, a tail's bend cannot be judged
_STILL_FALLING = 4  # times the bend that counts as settled: a straight flank may still be a tail
# The longest tail is so many Lorentzians, and half of that this far out.
_TAIL_MARGIN, _TAIL_FADE = 2, 8
# A plateau reaches this part of the way between two peaks to each side, and is sought in so many
# steps per reach.
_PLATEAU_PARTS, _PLATEAU_STEPS = 8, 4
_BARRED = 1.2  # nearer to an apex, the baseline never touches the signal
_FINE_PARTS = 3  # the smoothing takes this part of the narrowest flank, so that valleys stay deep
_SLACK = 4  # times the noise, by which the signal may cross the baseline by chance
_TURNS = 4  # each lets more of the baseline around a foot decide its height
BARE_PARTS = 20  # with no peak, the baseline is smoothed over this part of the signal
_STEP = 2  # times its height above an apex, from which a climb is a step of the baseline


@kernel(allocates=False)
def _noise_of_mean(noise: float, memory: float, radius: int) -> float:
    return noise * math.sqrt(min(memory / (2 * radius + 1), 1.0))


@kernel(allocates=False)
def _width(peak: Floats) -> float:
    """The wider half: a neighbour makes the other look narrow."""
    return max(peak[BEFORE], peak[AFTER])


@kernel(allocates=False)
def _foot(
    sums: Floats, cores: Floats, peak: Floats, side: int, level: float, noise: Floats, memory: float
) -> int:
    """Where a flank stops bending, which a sloping baseline does not change.

    Above `level`, that of the other foot, it must also have stopped falling.
    """
    points, apex = len(cores), int(peak[APEX])
    width = max(peak[AFTER] if side > 0 else peak[BEFORE], _NARROWEST_FLANK * _width(peak), 1.0)
    radius, at = int(width / 2), apex
    for distance in range(
        int(_CORE * width), int(_LONGEST_TAIL * width), 1 + int(width / _STEPS_PER_WIDTH)
    ):
        at = apex + side * distance
        if not 0 <= at < points or peak[HEIGHT] < cores[at] < np.inf:
            break  # a taller peak's own tail decides from here on
        # A slow tail shows its bend only over a long stretch, if the next peak leaves room for it.
        wanted, room = 2 * int(max(_WANTED_LAG * width, distance / _LAG_PARTS)), 0
        while room < wanted + radius and 0 <= at + side * (room + 1) < points:
            if cores[at + side * (room + 1)] > _IN_THE_WAY * peak[HEIGHT]:
                break
            room += 1
        lag = (room - radius) // 2
        if lag < _SHORTEST_LAG * width:
            continue
        near, middle = mean_around(sums, at, radius), mean_around(sums, at + side * lag, radius)
        far = mean_around(sums, at + 2 * side * lag, radius)
        unseen = 2 * _noise_of_mean(noise[at], memory, radius)
        settled = max(_SETTLED * peak[HEIGHT] * (2 * lag / wanted) ** 2, unseen)
        falls = min(near - far, near - level) > _STILL_FALLING * settled
        if near - 2 * middle + far < settled and not falls:
            # Where noise ends the walk, the tail goes on unseen.
            at += side * (3 * lag // 2 if settled == unseen else lag // 2)
            break
    return min(max(at, 0), points - 1)


@kernel(allocates=False)
def _before_step(smooth: Floats, peak: Floats, side: int, foot: int, room: float) -> int:
    """The `foot`, or the valley before it if the baseline itself climbs far above the apex."""
    valley = apex = int(peak[APEX])
    for distance in range(1, int(room) + 1):
        at = apex + side * distance
        if smooth[at] < smooth[valley]:
            valley = at
        if smooth[at] > smooth[apex] + _STEP * peak[HEIGHT] and abs(valley - apex) > 1:
            return valley
    return foot


@kernel
def _cover(points: int, peaks: Floats, widths: float) -> Floats:
    """At each point, the height of the tallest peak within so many half `widths`."""
    heights = np.zeros(points)
    for peak in peaks:
        first, last = peak[APEX] - widths * peak[BEFORE], peak[APEX] + widths * peak[AFTER]
        for i in range(max(math.ceil(first), 0), min(int(last) + 1, points)):
            heights[i] = max(heights[i], peak[HEIGHT])
    return heights


@kernel
def stretches(covered: Mask) -> NDArray[np.int64]:
    """For each run of true values, the points just outside it, or the signal's end."""
    found, count = np.zeros((len(covered) // 2 + 1, 2), np.int64), 0
    for i in range(len(covered)):
        if covered[i] and (i == 0 or not covered[i - 1]):
            found[count, 0] = max(i - 1, 0)
            count += 1
        if covered[i]:
            found[count - 1, 1] = min(i + 1, len(covered) - 1)
    return found[:count]


@kernel(allocates=False)
def _line(x: Floats, y: Floats, first: int, last: int, at: int) -> float:
    return y[first] + (y[last] - y[first]) * (x[at] - x[first]) / (x[last] - x[first])


@kernel(allocates=False)
def _raised_valley(
    x: Floats, smooth: Floats, peaks: Floats, first: int, last: int, slack: Floats, barred: Mask
) -> int:
    """The valley furthest above what the longest tails could explain, as on a hump; or -1."""
    found, most = -1, 0.0
    for number in range(len(peaks) - 1):
        one, other = peaks[number], peaks[number + 1]
        if one[APEX] < first or other[APEX] > last:
            continue
        valley, height = -1, np.inf
        start, end = one[APEX] + _RESOLVED * _width(one), other[APEX] - _RESOLVED * _width(other)
        for i in range(int(one[APEX]), int(other[APEX])):
            if smooth[i] - _line(x, smooth, first, last, i) < height and not barred[i]:
                valley, height = i, smooth[i] - _line(x, smooth, first, last, i)
        if not start <= valley <= end:
            continue
        for peak in peaks[max(number - 1, 0) : number + 3]:
            apex = int(peak[APEX])
            if first < apex < last:
                widths = abs(valley - apex) / _width(peak)
                top = max(smooth[apex] - _line(x, smooth, first, last, apex), 0)
                height -= _TAIL_MARGIN * top / (1 + widths**2) / (1 + widths / _TAIL_FADE)
        if height - slack[valley] / 2 > most:
            found, most = valley, height - slack[valley] / 2
    return found


@kernel(allocates=False)
def _plateau(
    x: Floats, smooth: Floats, peaks: Floats, first: int, last: int, slack: Floats, cores: Floats
) -> int:
    """The most level place between two peaks, if it is too level to be their tails; or -1."""
    found, least = -1, _LEVEL
    for number in range(len(peaks) - 1):
        one, other = peaks[number], peaks[number + 1]
        if one[APEX] < first or other[APEX] > last:
            continue
        reach = int(
            max((other[APEX] - one[APEX]) / _PLATEAU_PARTS, min(_width(one), _width(other)), 2)
        )
        for at in range(
            int(one[APEX]) + reach, int(other[APEX]) - reach, 1 + reach // _PLATEAU_STEPS
        ):
            height = smooth[at] - _line(x, smooth, first, last, at) - slack[at]
            low, high = np.inf, -np.inf
            for i in range(at - reach, at + reach + 1):
                low, high = min(low, smooth[i]), np.inf if cores[i] else max(high, smooth[i])
            if high - low < min(least * height, _AT_REST * min(one[HEIGHT], other[HEIGHT])):
                found, least = at, (high - low) / height
    return found


@kernel(allocates=False)
def _deepest(x: Floats, smooth: Floats, first: int, last: int, slack: Floats, barred: Mask) -> int:
    """The point furthest below the line from `first` to `last`; or -1."""
    found, most = -1, 0.0
    for i in range(first + 1, last):
        depth = _line(x, smooth, first, last, i) - smooth[i] - slack[i]
        if depth > most and not barred[i]:
            found, most = i, depth
    return found


@kernel(allocates=False)
def _holds(marks: Mask, first: int, last: int) -> bool:
    count = 0
    for i in range(first, last + 1):
        count += marks[i]
    return count > 0


@kernel
def find_baseline(
    x: Floats, y: Floats, peaks: Floats, dips: Mask, noise: Floats, memory: float, radius: int
) -> tuple[Floats, Mask]:
    """The baseline, smoothed over `radius`, and the points where it bridges peaks or `dips`."""
    points, sums = len(y), running_sums(y)
    covered, cores = dips.copy(), _cover(points, peaks, _CORE)
    barred, slack = _cover(points, peaks, _BARRED) > 0, np.empty(points)
    fine = radius
    for peak in peaks:
        fine = min(fine, int(min(peak[BEFORE], peak[AFTER]) / _FINE_PARTS))
    for i in range(points):
        cores[i], barred[i] = np.inf if dips[i] else cores[i], barred[i] or dips[i]
        slack[i] = _SLACK * _noise_of_mean(noise[i], memory, fine)
    smooth = moving_mean(sums, fine)
    for number, peak in enumerate(peaks):
        earlier, later = peaks[max(number - 1, 0)], peaks[min(number + 1, len(peaks) - 1)]
        low = earlier[APEX] + _CORE * earlier[AFTER] if number else 0.0
        high = later[APEX] - _CORE * later[BEFORE] if number + 1 < len(peaks) else np.inf
        first = _foot(sums, cores, peak, -1, np.inf, noise, memory)
        last = _foot(sums, cores, peak, 1, smooth[first], noise, memory)
        first = _before_step(smooth, peak, -1, first, peak[APEX] - max(low, first))
        last = _before_step(smooth, peak, 1, last, min(high, last) - peak[APEX])
        for i in range(first + 1, last):
            covered[i] = True
    # A peak that the signal's end cuts off has no foot there: the line goes on level.
    at_start, at_end = smooth[0], smooth[-1]
    covered[0], covered[-1] = cores[0] > 0, cores[-1] > 0
    is_done = False
    while not is_done:
        is_done = True
        for first, last in stretches(covered):
            if covered[first]:
                smooth[0] = min(at_start, smooth[last])
            if covered[last]:
                smooth[last] = min(at_end, smooth[first])
            if not _holds(barred, first, last):
                for i in range(first, last + 1):
                    covered[i] = False
                continue
            touch = _deepest(x, smooth, first, last, slack, barred)
            if touch < 0:
                touch = _raised_valley(x, smooth, peaks, first, last, slack, barred)
            if touch < 0:
                touch = _plateau(x, smooth, peaks, first, last, slack, cores)
            if touch >= 0:
                covered[touch], is_done = False, False
    bridges, baseline, filled = stretches(covered), smooth, np.empty(points)
    for turn in range(_TURNS):
        for first, last in bridges:
            for i in range(first + 1, last):
                baseline[i] = _line(x, baseline, first, last, i)
        if turn < _TURNS - 1:
            for i in range(points):
                filled[i] = baseline[i] if covered[i] else y[i]
            means = moving_mean(running_sums(filled), radius)
            for i in range(points):
                if not covered[i]:
                    baseline[i] = means[i]
    return baseline, covered
