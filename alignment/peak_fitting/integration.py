"""Areas as they lie above the baseline. Where peaks overlap, a fit says whose they are."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from alignment.noise import SECOND_DIFFERENCE_GAIN, block_means
from alignment.peak_fitting.baseline_kernel import Mask, find_baseline, stretches
from alignment.peak_fitting.descent_kernel import curves_of, descend
from alignment.peak_fitting.landscape import BLUNTEST, LONGEST_TAIL, NARROWEST
from alignment.peak_fitting.maxima_kernel import AFTER, APEX, BEFORE, HEIGHT
from alignment.peak_fitting.model import HALF_HEIGHT, PLAIN, TAILED
from alignment.peak_fitting.peak import LIMITS, Peak, crossings, outline_of
from alignment.peak_fitting.sections import TOUCHING, separations
from sweeps.plugin import Floats

_MOST_TOGETHER = 10  # peaks in one fit; longer chains are parted at their lowest valleys
_POINTS_PER_WIDTH = 12  # denser points are averaged for the fit
_MISFIT = 0.01  # of the height: how closely the shape follows a real peak
_LONGEST_SHARED_TAILS = 0.5, 1.5  # leading and trailing; longer ones would creep under neighbours
_KINSHIP = 30.0  # in χ²: one column gives like tails, and a hidden flank shows little of its own
_MINOR, _MINOR_TAILS = 0.1, (0.1, 0.3)  # a peak under this share of the tallest has shorter ones
_RIDER_HEIGHT, _RIDER_DISTANCE = 0.1, 4.0  # of the large peak's height, and in its half widths
_CLEAR_OUTLINE = 100  # signal to noise from which widths are read off the data, not the fit
_UNSEEN = 0.2  # the error of an area that two peaks have in common
_SLOW_TAIL = 0.03  # of its area, the most that a peak is taken to lose to the next
_FOOT_ERROR = 5e-4  # of the height: what is left of a tail where the baseline meets it
_MEDIAN_SQUARE = 0.455  # the median of χ² with one degree of freedom
_RIDER_REACH = 3  # in its half widths, where a Gaussian is down to 0.2 %
_END_PARTS = 4  # a chain is not cut within this part of either end, so both pieces get shorter
# How far a flank's σ may go from the one measured: down by a factor, and up by a factor that is
# smaller where it could take a neighbour's area.
_MOST_NARROWING, _WIDENING_ALONE, _WIDENING_SHARED = 3, 3, 2
# A peak on a flank looks too narrow. Its σ may reach so many of the tallest peak's half widths, if
# that is within the second factor of its own.
_USUAL_SIGMA, _WIDENING_HIDDEN = 1.5, 4
_LEAST_HEIGHT = 1e-6  # of the tallest, so that every peak has room between its bounds
_WEIGHT_FLOOR = 3  # times the smallest peak; lower points than that gain little more weight
_FEWEST_BLOCKS = 10  # averaging must leave more points than a peak has parameters
_TOLERANCE = 1e-4  # a relative gain in χ²; the fit only shares out an area that is measured
_FAR_CLAIM = 0.1  # of its height: a Lorentzian by which a peak claims what lies beyond all curves
_CONTESTED = 3  # once this part of a peak is hidden, all its misfit counts as error
_TAIL_SPAN = 1.5  # times the next peak's area over its height: how far a tail runs under it


def integrate_all(
    x: Floats,
    above: Floats,
    baseline: Floats,
    covered: Mask,
    maxima: Floats,
    noise: Floats,
    memory: float,
) -> list[Peak]:
    """The peaks of each `covered` stretch of the signal `above` its `baseline`."""
    peaks: list[Peak] = []
    for first, last in stretches(covered).tolist():
        own = maxima[slice(*maxima[:, APEX].searchsorted((first + 0.5, last)))]
        if len(own):
            if (is_rider := _riders(own)).any():
                above = above.copy()
                peaks += _skim(x, above, (first, last), own, is_rider, noise, memory)
            deviation = float(noise[first:last].mean())
            bend = _bend(x, baseline, first, last)
            for peak in _integrate_stretch(
                x, above, (first, last), own[~is_rider], deviation, memory
            ):
                sag = bend * (peak.position - x[first]) * (x[last] - peak.position) / 2
                # A parabola's segment has two thirds of the area of its box.
                peak.area_error = math.hypot(peak.area_error, 2 / 3 * sag * (peak.end - peak.start))
                peaks.append(peak)
    return sorted(peaks, key=lambda peak: peak.position)


def _bend(x: Floats, baseline: Floats, first: int, last: int) -> float:
    """The curvature that the line from `first` to `last` misses. A step shows at one end only."""
    reach = (last - first) // 2
    start, end = max(first - reach, 0), min(last + reach, len(x) - 1)
    if start == first or end == last:
        return 0.0
    early, chord, late = (
        (baseline[b] - baseline[a]) / (x[b] - x[a]) for a, b in pairwise((start, first, last, end))
    )
    before, after = (chord - early) / (x[last] - x[start]), (late - chord) / (x[end] - x[first])
    return float(2 * min(abs(before), abs(after))) if before * after > 0 else 0.0


def _riders(maxima: Floats) -> Mask:
    """Small peaks far out on the tail of a large one, which no shape can be trusted to follow."""
    is_small = maxima[:, HEIGHT] < _RIDER_HEIGHT * maxima[:, HEIGHT].max()
    if not is_small.any():
        return is_small
    large = maxima[~is_small]
    after = maxima[:, APEX, None] - large[:, APEX]
    clear = np.abs(after) - 2 * maxima[:, BEFORE:].min(axis=1)[:, None]
    is_far = clear > _RIDER_DISTANCE * np.where(after > 0, large[:, AFTER], large[:, BEFORE])
    is_rider = is_small & is_far.all(axis=1)
    # One that overlaps a peak which is fitted must be fitted with it.
    overlaps = (separations(maxima) < TOUCHING) & (is_rider[:-1] != is_rider[1:])
    return np.asarray(is_rider & ~np.r_[overlaps, False] & ~np.r_[False, overlaps])


def _skim(
    x: Floats,
    above: Floats,
    span: tuple[int, int],
    maxima: Floats,
    is_rider: Mask,
    noise: Floats,
    memory: float,
) -> list[Peak]:
    """Riders have the tail for their baseline. They are taken out of `above`."""
    peaks = []
    apexes = np.r_[span[0], maxima[:, APEX], span[1]].astype(int)
    for before, after in stretches(np.r_[False, is_rider, False]).tolist():
        ends = [
            apexes[n] + above[apexes[n] : apexes[n + 1] + 1].argmin() for n in (before, after - 1)
        ]
        # On a falling tail the lowest point is well within the rider.
        first = max(
            min(ends[0], apexes[before + 1] - _RIDER_REACH * maxima[before, BEFORE]),
            (apexes[before] + ends[0]) / 2,
        )
        last = min(
            max(ends[1], apexes[after - 1] + _RIDER_REACH * maxima[after - 2, AFTER]),
            (apexes[after] + ends[1]) / 2,
        )
        part = slice(int(first), int(last) + 1)
        riders = maxima[before : after - 1] - (part.start, 0, 0, 0)
        y, radius = above[part], int(riders[:, BEFORE:].min() / 2)
        no_dips = np.zeros(len(y), bool)
        tail, covered = find_baseline(x[part], y, riders, no_dips, noise[part], memory, radius)
        for peak in integrate_all(x[part], y - tail, tail, covered, riders, noise[part], memory):
            peak.first += part.start
            peaks.append(peak)
        y[covered] = tail[covered]
    return peaks


def _integrate_stretch(
    x: Floats, above: Floats, span: tuple[int, int], maxima: Floats, noise: float, memory: float
) -> Iterator[Peak]:
    """The peaks of `maxima`, which share the signal `above` the baseline over the points `span`.

    `noise` is a point's SD, and `memory` points of it act as one.
    """
    first, last = span
    if len(maxima) > _MOST_TOGETHER:
        apexes = maxima[:, APEX].astype(int)
        inner = range(len(maxima) // _END_PARTS, len(maxima) - len(maxima) // _END_PARTS)
        valleys = {n: apexes[n - 1] + above[apexes[n - 1] : apexes[n] + 1].argmin() for n in inner}
        cut = min(inner, key=lambda n: above[valleys[n]])
        yield from _integrate_stretch(x, above, (first, valleys[cut]), maxima[:cut], noise, memory)
        yield from _integrate_stretch(x, above, (valleys[cut], last), maxima[cut:], noise, memory)
        return
    if last - first < 2:
        return
    x, above = x[first : last + 1], above[first : last + 1]
    maxima = maxima - (first, 0, 0, 0)
    shapes, curves = _fit(x, above, maxima, noise)
    steps = np.empty(len(x))  # the trapezoid rule's weights
    steps[1:-1], steps[0], steps[-1] = (x[2:] - x[:-2]) / 2, (x[1] - x[0]) / 2, (x[-1] - x[-2]) / 2
    residual = above - curves.sum(axis=0)
    # The noise may be larger here than elsewhere, and grow with the signal.
    squares = np.zeros(len(x))
    squares[1:-1] = np.diff(residual, 2) ** 2 / SECOND_DIFFERENCE_GAIN
    quiet = max(noise**2, np.sort(squares)[len(x) // 2] / _MEDIAN_SQUARE)
    if len(shapes) == 1:
        shares, parts, doubts = np.ones((1, len(x))), above[None], np.zeros(1)
    else:
        shares = _shares(x, shapes, curves)
        parts = curves + shares * residual
        doubts = _doubts(above, curves, residual, steps)
    for shape, curve, part, share, doubt in zip(shapes, curves, parts, shares, doubts, strict=True):
        area, length = float(part @ steps), float(share @ steps)
        if area <= 0 or shape[1] <= 0:
            continue
        # The baseline's feet rest on about as many points as the peak is wide.
        feet = max((shape[2] + shape[3]) / steps[1] / memory, 1)
        variance = max(quiet * memory * length * steps[1], squares @ (share * steps) ** 2)
        variance += quiet * length**2 / feet
        error = math.sqrt(variance + (_FOOT_ERROR * shape[1] * length) ** 2 + doubt**2)
        outline = outline_of(x, part if shape[1] > _CLEAR_OUTLINE * noise else curve)
        start, end = (x[0], x[-1]) if len(shapes) == 1 else crossings(x, curve, LIMITS)
        yield Peak(shape, area, error, first, curve, outline, start, end)


def _fit(x: Floats, y: Floats, maxima: Floats, noise: float) -> tuple[Floats, Floats]:
    """Tailed peaks, each held near its maximum so that none leaves to mend another's shape."""
    origin, scale, top = (x[0] + x[-1]) / 2, (x[-1] - x[0]) / 2, max(y.max(), noise)
    x, step = (x - origin) / scale, 2 / (len(x) - 1)
    boxes: list[list[float]] = [[0.0] * 3 for _ in range(3)]
    usual = _USUAL_SIGMA * step * maxima[maxima[:, HEIGHT].argmax(), BEFORE:].max()
    tails = (LONGEST_TAIL, LONGEST_TAIL) if len(maxima) == 1 else _LONGEST_SHARED_TAILS
    places = [-np.inf, *x[maxima[:, APEX].astype(int)].tolist(), np.inf]
    for number, (apex, _, before, after) in enumerate(maxima.tolist()):
        earlier, at, later = places[number : number + 3]
        height = max(y[int(apex)] / top, _LEAST_HEIGHT)
        left, right = (max(width / HALF_HEIGHT, NARROWEST) * step for width in (before, after))
        sigma, least = (left + right) / 2, max(min(left, right) / _MOST_NARROWING, NARROWEST * step)
        most = (
            _WIDENING_ALONE * sigma
            if len(maxima) == 1
            else max(
                _WIDENING_SHARED * left,
                _WIDENING_SHARED * right,
                min(usual, _WIDENING_HIDDEN * sigma),
            )
        )
        widest = max(min(most, at - earlier), left), max(min(most, later - at), right)
        boxes[0] += [at, height, left, right, 0, 0]
        boxes[1] += [max(at - sigma / 2, -1), 0, least, least, BLUNTEST, BLUNTEST]
        boxes[2] += [
            min(at + sigma / 2, 1),
            2 * height,
            *widest,
            *(tails if height > _MINOR else _MINOR_TAILS),
        ]
    genes, lower, upper = np.array(boxes)
    width = maxima[:, BEFORE : AFTER + 1].min()
    # Small peaks count for more than their size, or they would be lost in a large one's misfit.
    level = np.maximum(y / top, 0) + _WEIGHT_FLOOR * genes[4::TAILED].min()
    data = np.array(
        [x, y / top, ((noise / top) ** 2 + width * _MISFIT**2 * level / level.max()) ** -0.5]
    )
    if top > _CLEAR_OUTLINE * noise:  # position and amplitude are read as the apex's
        data[2, maxima[:, APEX].astype(int)] *= 1 + math.sqrt(width)
    if (block := int(width / _POINTS_PER_WIDTH)) > 1 and len(x) > _FEWEST_BLOCKS * block:
        data = np.array([block_means(row, block) for row in data])
        data[2] *= math.sqrt(block)
    descend(genes, TAILED, lower, upper, data, _TOLERANCE, _KINSHIP)
    shapes = genes[3:].reshape(-1, TAILED)
    curves = top * curves_of(shapes, TAILED, x)
    shapes[:, :PLAIN] *= scale, top, scale, scale
    shapes[:, 0] += origin
    return shapes, curves


def _shares(x: Floats, shapes: Floats, curves: Floats) -> Floats:
    """Of what the fit leaves over. It goes to the peak that dominates, far out on its tail too."""
    position, amplitude, left, right = shapes.T[:PLAIN, :, None]
    distance = (x - position) / np.where(x < position, left, right)
    claims = (curves + _FAR_CLAIM * amplitude / (1 + distance**2)) ** 2 + 1e-300
    for small, large in np.argwhere(amplitude < _MINOR * amplitude.T):
        claims[small, (x - position[large]) * (position[large] - position[small]) > 0] = 1e-300
    return claims / claims.sum(axis=0)


def _doubts(above: Floats, curves: Floats, residual: Floats, steps: Floats) -> Floats:
    """The error of parting overlapping peaks, whose flanks under each other are not seen."""
    others = curves.sum(axis=0) - curves
    hidden = np.minimum(curves, others) @ steps
    misfit = (np.abs(residual) * curves / (curves + others + 1e-300)) @ steps
    contested = np.minimum(hidden / (curves @ steps + 1e-300) * _CONTESTED, 1)
    # A slow tail may go on under the next peak, as high as the valley between them.
    apexes, areas, tails = curves.argmax(axis=1), curves @ steps, np.zeros(len(curves) + 1)
    for later in range(1, len(curves)):
        first, last = sorted(apexes[later - 1 : later + 1])
        under = (
            _TAIL_SPAN
            * above[first : last + 1].min()
            * areas[later]
            / (curves[later].max() + 1e-300)
        )
        tails[later] = min(max(under, 0), _SLOW_TAIL * areas[later - 1])
    squares = (_UNSEEN * hidden) ** 2 + (contested * misfit) ** 2 + tails[:-1] ** 2 + tails[1:] ** 2
    return np.sqrt(squares)
