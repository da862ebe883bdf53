"""What stands out of a chromatogram: its maxima, shoulders and dips, as in `maxima_kernel`."""

import math

import numpy as np
from numpy.typing import NDArray

from alignment.noise import LOCAL_TRUST, Noise, local_scatter
from alignment.peak_fitting.baseline_kernel import stretches
from alignment.peak_fitting.detection import WINDOW_PARTS
from alignment.peak_fitting.maxima_kernel import (
    AFTER,
    APEX,
    BEFORE,
    HEIGHT,
    maxima,
    moving_mean,
    running_sums,
    turning_points,
)
from sweeps.plugin import Floats

# A quiet detector shows endless bumps. The second limit keeps peaks beside a solvent's.
_SHARE_OF_TALLEST, _SHARE_OF_SECOND = 5e-4, 5e-3
_NEVER_RIPPLE = 0.01  # of the second tallest peak, or of the only one
_SURE = 25.0  # times the noise, which such a peak must also reach
_OVER_RIPPLE = 6.0  # times the baseline's swings at the peak's own width
_OVER_FLICKER = 6.0  # times the noise on a peak, which a valley in its top must be deep
_HUMP_WIDTH, _HUMP_HEIGHT = 6.0, 0.1  # in widths of its neighbours, and of the tallest height
_LEVEL_FEET = 0.2  # of its height, by which the baseline beside a broad peak varies at most
_BEND_WIDTH = 0.2  # of the signal, from which a maximum may be a bend of the baseline
# A flank must level off and steepen again by this share of its steepest slope, times its level.
_SHOULDER = 0.4
_STEADY, _JUMP = 12, 2.0  # points beside a gap in the record, and its depth over their range
_OVER_FLOOR = 5  # times the rounding, since a few steps of the digitiser are no peak
# Of its height: what a parabola may leave of a bend, at its top and over all.
_BEND_TOP, _BEND_RANGE = 0.15, 0.5
_FEWEST_SWINGS = 12  # places of bare baseline; fewer do not measure its swings
_FAR_TALLER = 5  # times its height, from which a neighbour is a peak and not the same ripple
_FLANK = 6  # in half widths; beyond that, a flank has met the baseline
# Times the noise; a slope is noisier than a height, and is tried everywhere.
_SHOULDER_OVER_NOISE = 10
# A dip is deeper than so many times the swings beside it, plus so many times the noise.
_DIP_OVER_SWINGS, _DIP_OVER_NOISE = 5, 4
_DIP_SPAN = 3.5  # in half widths, where a Gaussian has fallen to 0.02 %
_WINDOWS = (1, 3, 7, 21, 63, 189, 567, 1701, 5103)  # points; one is near any peak's width
_RANGE_MARGIN = 0.5  # deviations beyond the range of noise: fewer false peaks, and fewer faint ones
_SINGLE_POINTS = 3  # times the threshold; they only have to part peaks that are a few points wide
_NEIGHBOURS = 3  # the taller peaks that show how wide a peak is in this part of the run
_FEET = [3, 4, 5]  # in half widths, where a Gaussian has ended
# A mean over this part of a width calms noise, and keeps a swing of that width.
_SMOOTHING_PARTS = 4
_BEND_PARTS = 16  # a mean over this part of the signal leaves only what is as broad as a bend
_SWING_PLACES = 60  # to each side, half a width apart: enough for a quantile, and still nearby
_CLEAR_OF_PEAKS = 4  # in their half widths; nearer places would measure a flank
_SWING_QUANTILE, _SWING_SIZE = 0.4, 0.524  # one that stray peaks hardly move, and that of |N(0, 1)|
_SLOPE_PARTS = 3  # a slope is smoothed over this part of a half width; more would hide shoulders
_FEWEST_SLOPES = 5  # fewer cannot steepen, level off and steepen again
# Of the height: limits on the level in `_SHOULDER`, so that a tail's wiggles fail and a high
# shoulder can pass.
_LOWEST_LEVEL, _HIGHEST_LEVEL = 0.2, 0.5
_FLICKER_ORDER = 8  # of the differences; a peak a few points wide still enters lower ones
_BOTTOM_PARTS = 3  # within this part of its half widths, a dip has over nine tenths of its depth
_DIP_SIDES = [4, 8, 16]  # in its widths; the longer sides see past a peak beside the dip
_SHORTEST_SIDE = 5  # points; fewer show no level
# A side's low and its level are its lowest tenth and third, which peaks do not reach down to.
_LOW_PART, _LEVEL_PART = 10, 3
# Padding takes over this part of the signal, and noise must follow for so many times `_STEADY`.
_PADDING_PARTS, _AFTER_PADDING = 10, 4


def clear_maxima(y: Floats, noise: Noise, rise: float = 0.0) -> Floats:
    """Those that `rise` and that noise would not reach, in means of 1, 3, 7, 21... points."""
    longest = max(3, len(y) / WINDOW_PARTS)
    windows = [w for w in _WINDOWS if w <= longest]
    nearby = LOCAL_TRUST * local_scatter(y)
    # The range of n normal values grows as 2·√(2 ln n).
    reach = 2 * math.sqrt(2 * math.log(len(y))) + _RANGE_MARGIN
    least = np.array(
        [np.maximum(noise.averaged(w).deviation, nearby / math.sqrt(w)) for w in windows]
    )
    least[0] *= _SINGLE_POINTS
    floor = max(_OVER_FLOOR * noise.floor, rise)
    return maxima(y, np.array(windows) // 2, np.maximum(reach * least, floor))


def find_peaks(y: Floats, noise: Noise, min_height: float | None) -> Floats:
    """The maxima that are neither ripple nor a hump of the baseline."""
    found = clear_maxima(y, noise)
    if not len(found):
        return found
    heights = np.sort(found[:, HEIGHT])[::-1]
    least = min(_SHARE_OF_TALLEST * heights[0], _SHARE_OF_SECOND * heights[:2][-1])
    least = min(least, np.inf if min_height is None else min_height)
    found = clear_maxima(y, noise, least / 2)  # on both sides, or the rim of a step would count
    found = found[found[:, HEIGHT] >= least]
    found = found[[not (_is_hump(one, found, y) or _is_bend(one, y)) for one in found]]
    found = found[[not _is_flicker(one, found, y) for one in found]]
    if len(found) < 2:
        return found
    sums, (second, tallest) = running_sums(y), found[found[:, HEIGHT].argsort()[-2:]]
    clear = _NEVER_RIPPLE * tallest[HEIGHT]
    if second[HEIGHT] >= clear or not _is_ripple(second, found, sums, clear):
        clear = _NEVER_RIPPLE * second[HEIGHT]
    sure = max(clear, _SURE * noise.deviation)
    return found[[one[HEIGHT] >= sure or not _is_ripple(one, found, sums, clear) for one in found]]


def _is_hump(peak: Floats, found: Floats, y: Floats) -> bool:
    """Whether it is low and broad, and is not on its own on a level baseline like a late peak."""
    share = peak[HEIGHT] / found[:, HEIGHT].max()
    if share > _HUMP_HEIGHT:
        return False
    others = found[found[:, HEIGHT] > peak[HEIGHT]]
    nearest = others[np.abs(others[:, APEX] - peak[APEX]).argsort()[:_NEIGHBOURS]]
    if peak[BEFORE:].sum() <= _HUMP_WIDTH * nearest[:, BEFORE:].sum(axis=1).max():
        return False
    places = peak[APEX] + np.outer(_FEET, [-peak[BEFORE], peak[AFTER]]).astype(int)
    feet = moving_mean(running_sums(y), int(peak[BEFORE:].min() / _SMOOTHING_PARTS))
    spread = np.ptp(feet[places.clip(0, len(y) - 1).astype(int)], axis=0).max()
    carries = np.sum((found[:, APEX] > places[0, 0]) & (found[:, APEX] < places[0, 1])) > 1
    return bool(share < _NEVER_RIPPLE or carries or spread > _LEVEL_FEET * peak[HEIGHT])


def _is_flicker(peak: Floats, found: Floats, y: Floats) -> bool:
    """Whether it is on a taller peak's top, where the noise can be far larger than elsewhere."""
    after = peak[APEX] - found[:, APEX]
    is_on_top = (-found[:, BEFORE] < after) & (after < found[:, AFTER])
    for other in found[is_on_top & (found[:, HEIGHT] > peak[HEIGHT])]:
        first, last = sorted((int(peak[APEX]), int(other[APEX])))
        top = y[int(peak[APEX])]
        if top - y[first : last + 1].min() < _OVER_FLICKER * _flicker(y, other) * top:
            return True
    return False


def _is_bend(peak: Floats, y: Floats) -> bool:
    """Whether it is broad, and a parabola through the whole signal has most of it."""
    if peak[BEFORE:].sum() < _BEND_WIDTH * len(y):
        return False
    u = np.linspace(-1, 1, len(y))
    rest = moving_mean(running_sums(y - np.polyval(np.polyfit(u, y, 2), u)), len(y) // _BEND_PARTS)
    return bool(
        rest[int(peak[APEX])] < _BEND_TOP * peak[HEIGHT]
        and np.ptp(rest) < _BEND_RANGE * peak[HEIGHT]
    )


def _is_ripple(peak: Floats, found: Floats, sums: Floats, clear: float) -> bool:
    """Whether the baseline around it, away from `clear` heights, swings nearly as much."""
    lag = max(round(peak[BEFORE:].sum()), 2)
    radius, reach = lag // _SMOOTHING_PARTS, lag + lag // _SMOOTHING_PARTS
    places = int(peak[APEX]) + np.arange(-_SWING_PLACES, _SWING_PLACES + 1) * (lag // 2)
    places = places[(places >= reach) & (places < len(sums) - 1 - reach)]
    others = found[
        (found[:, HEIGHT] >= min(clear, _FAR_TALLER * peak[HEIGHT]))
        | (found[:, APEX] == peak[APEX])
    ]
    after = places[:, None] - others[:, APEX]
    is_near = (after > -_CLEAR_OF_PEAKS * others[:, BEFORE] - reach) & (
        after < _CLEAR_OF_PEAKS * others[:, AFTER] + reach
    )
    places = places[~is_near.any(axis=1)] + np.array([[-lag], [0], [lag]])
    if places.shape[1] < _FEWEST_SWINGS:
        return False
    means = (sums[places + radius + 1] - sums[places - radius]) / (2 * radius + 1)
    swing = np.quantile(np.abs([-0.5, 1, -0.5] @ means), _SWING_QUANTILE) / _SWING_SIZE
    return bool(peak[HEIGHT] < _OVER_RIPPLE * swing)


def with_shoulders(
    x: Floats, above: Floats, peaks: Floats, noise: Noise, barred: list[bool]
) -> Floats:
    """Adds the places where a flank of the signal `above` its baseline levels off."""
    rows = list(peaks)
    apexes = np.r_[0, peaks[:, APEX], len(above) - 1].astype(int)
    for number, peak in enumerate(peaks):
        if barred[number]:
            continue
        apex, width = int(peak[APEX]), peak[BEFORE:].min()
        radius = int(width / _SLOPE_PARTS)
        lag, flicker = 2 * radius + 1, _flicker(above, peak)
        for side in (-1, 1):
            limit = int(_FLANK * peak[AFTER if side > 0 else BEFORE])
            flank = above[apex::side][: min(abs(apexes[number + 1 + side] - apex), limit) + 1]
            smooth = moving_mean(running_sums(flank.copy()), radius)
            smooth = smooth[: smooth.argmin() + 1]
            slope = smooth[lag:] - smooth[:-lag]
            if len(slope) < _FEWEST_SLOPES:
                continue
            places = moving_mean(running_sums(x[apex::side][: len(flank)] - x[apex]), radius)
            steps = np.abs(places[lag:] - places[:-lag])[: len(slope)]
            slope *= np.median(steps) / steps
            scatter = max(noise.averaged(lag).deviation, np.median(local_scatter(flank)) / lag**0.5)
            level = smooth[radius : radius + len(slope)]
            least = (
                -_SHOULDER
                * np.clip(level / peak[HEIGHT], _LOWEST_LEVEL, _HIGHEST_LEVEL)
                * slope.min()
            )
            least = np.maximum(
                least, _SHOULDER_OVER_NOISE * np.maximum(scatter, flicker * level / lag**0.5)
            )
            turns = turning_points(slope, least)
            for flat, steep in zip(turns[1::2], turns[2::2], strict=True):
                at = (flat + steep + lag) // 2
                rows.append(np.array([apex + side * at, smooth[at] / 2, width, width]))
    return np.array(sorted(rows, key=lambda row: row[APEX])).reshape(-1, 4)


def _flicker(above: Floats, peak: Floats) -> float:
    """The noise on a peak as a share of the signal, from differences that shapes hardly enter."""
    first, last = peak[APEX] - 2 * peak[BEFORE], peak[APEX] + 2 * peak[AFTER]
    near = above[max(int(first) - _FLICKER_ORDER // 2, 0) : int(last) + _FLICKER_ORDER // 2 + 1]
    if len(near) <= _FLICKER_ORDER:
        return 0.0
    return float(
        np.linalg.norm(np.diff(near, _FLICKER_ORDER))
        / math.sqrt(math.comb(2 * _FLICKER_ORDER, _FLICKER_ORDER))
        / np.linalg.norm(near)
    )


def fill_dips(y: Floats, noise: Noise) -> tuple[Floats, NDArray[np.bool_]]:
    """The signal with its dips filled level, and the points that they take up.

    A dip goes well below a level that the signal keeps on both sides; a valley does not.
    """
    filled, is_dip = y.copy(), np.zeros(len(y), bool)
    for apex, depth, before, after in clear_maxima(-y, noise):
        if depth < _SHARE_OF_TALLEST * np.ptp(y):
            continue
        first, last = max(int(apex - 2 * before), 0), int(apex + 2 * after) + 1
        bottom = y[
            int(apex - before / _BOTTOM_PARTS) : int(apex + after / _BOTTOM_PARTS) + 1
        ].mean()
        for length in np.array(_DIP_SIDES) * math.ceil(before + after):
            sides = np.sort(y[max(first - length, 0) : first]), np.sort(y[last : last + length])
            if min(map(len, sides)) < max(_SHORTEST_SIDE, before + after):
                break
            low, level = np.array(
                [side[[len(side) // _LOW_PART, len(side) // _LEVEL_PART]] for side in sides]
            ).T
            if (
                low.min() - bottom
                > _DIP_OVER_SWINGS * (level - low).max() + _DIP_OVER_NOISE * noise.deviation
            ):
                span = slice(
                    max(int(apex - _DIP_SPAN * before), 0), int(apex + _DIP_SPAN * after) + 1
                )
                line = np.interp(np.arange(len(y))[span], [first, last], level)
                filled[span] = np.maximum(y[span], line)
                is_dip[span] |= y[span] < line
                break
    return filled, is_dip


def unrecorded(y: Floats) -> NDArray[np.bool_]:
    """Where a file has a constant for no data: padding, or while the flow goes to waste.

    From its lowest value the signal then jumps to a level and stays there, where above a threshold
    it would rise or flicker. Any other constant is padding if it gives way to noise.
    """
    is_gap = np.zeros(len(y), bool)
    for before, after in stretches(y == y.min()).tolist():
        start, stop = before + (y[before] > y.min()), after + (y[after] == y.min())
        sides = [side for side in (y[:start][-_STEADY:], y[stop:][:_STEADY]) if len(side)]
        if sides and (len(sides) == 1 or stop - start >= _STEADY):
            is_gap[start:stop] = all(
                len(side) == _STEADY and side.min() - y.min() > _JUMP * np.ptp(side) > 0
                for side in sides
            )
    for values, marks in ((y, is_gap), (y[::-1], is_gap[::-1])):
        length = int(np.argmax(values != values[0]))
        steps = np.diff(values[length : length + _AFTER_PADDING * _STEADY])
        is_noise = steps.all() and np.sum(steps[1:] * steps[:-1] < 0) > 2
        if (
            length > len(y) / _PADDING_PARTS > _STEADY
            and y.min() < values[0] < y.max()
            and is_noise
        ):
            marks[:length] = True
    return is_gap & (np.sum(~is_gap) >= _STEADY)
