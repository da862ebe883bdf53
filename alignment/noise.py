"""The noise of a signal, measured before anything is fitted; `peaks` and `align` share it."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from sweeps.plugin import Floats

_FINEST = 1e-5  # of the signal's range: what stands for the noise of noiseless data
_FINEST_MEASURED = 1e-7  # where there is noise: a solvent peak can be a million times as high
_PIECE = 300  # points, over which a baseline is taken to be a parabola
_FEWEST_PIECES = 5  # that must agree before slow swings count as noise
_FEWEST_POINTS = 40  # fewer cannot show how noise depends on frequency
# Low and middle frequencies over the highest. White noise has 1, give or take its estimate.
_LOW_RISE, _MIDDLE_RISE = 1.4, 1.5
_CROWDED = 8  # times the white noise; larger swings above a flat spectrum are peaks
_SHORTEST_RIPPLE = 1.5  # points that act as one; a shorter ripple is as good as white
MEDIAN_SIZE = 0.6745  # of |N(0, 1)|
_LOCAL_POINTS = 21  # enough for a median, and few enough to follow a peak
_SPIKE = 7  # a spike leaps this many deviations, which noise never does
# Its neighbours agree within this share of the leap, or so many deviations; a peak's do not.
_LEVEL_SHARE, _LEVEL_NOISE = 0.1, 4
_CUT_OFF_SHARE = 0.05  # of the points; if so many have the lowest value, it is a cut-off
_FILTERED = 2.2  # variance of differences over three steps against one; white noise has 1
_OVER_QUIETEST = 3  # times the quietest stretch's swings, which noise does not exceed
# In deviations: points beyond are left out, more strictly while peaks make the swings lopsided.
_STRICT_CUT, _LOOSE_CUT = 1.5, 3.5
# With fewer points or crossings of zero, swings may be a few peaks.
_FEWEST_KEPT, _FEWEST_CROSSINGS = 30, 8
FOURTH_DIFFERENCE_GAIN = 70  # in the variance of white noise: 1 + 4² + 6² + 4² + 1
SECOND_DIFFERENCE_GAIN = 6  # likewise: 1 + 2² + 1
# A threshold takes this share of `local_scatter`, which rests on few points. The bounds of stored
# `peak_fit` studies derive from it.
LOCAL_TRUST = 0.7
_SAMPLED_PIECES = 40  # enough for a median; each costs a repeated fit
_AGREEING_PARTS = 3  # one in so many of those must show the swings; peaks may fill the rest
# Differences and sums for `_band`: about 0.4, 0.6 and 1 of the highest frequency.
_LOW_BAND, _MIDDLE_BAND, _HIGH_BAND = (6, 14), (8, 4), (6, 0)
_OVER_WHITE = 2  # times the white noise; lesser swings add little to it
_HIGHEST_CUT_OFF = 0.1  # of the range; the lowest value of a clean, sparsely sampled peak is none
_LOW_QUANTILE, _LOW_SIZE = 0.3, 0.3853  # a quantile that peaks seldom reach, and that of |N(0, 1)|
_CLIP, _CLIPPED_DEVIATION = 3, 0.9866  # in deviations, and what is left of N(0, 1)'s within them
_QUIET_POINTS, _QUIET_QUANTILE = 12, 0.1  # stretches short and quiet enough to lie between peaks
# The quietest stretch spans a few ripples, and is a low quantile since the least is chance.
_QUIETEST_LENGTHS, _QUIETEST_QUANTILE = 3, 0.03
_MOST_CUTS = 30  # rounds of leaving points out; they end sooner once none goes
_LOPSIDED = 0.5  # the skewness from which swings hold peaks; noise has 0
_FEWEST_RIPPLES = 8  # in a piece, which bounds their length; a longer swing is the baseline


class Noise(NamedTuple):
    """`white` and `floor` are standard deviations: from point to point, and the least possible.

    A detector that filters its output leaves a smooth ripple instead, of standard deviation
    `ripple`, in which `length` points act as one. If `may_be_white`, the ripple could also be
    small peaks, which only a fit can tell.
    """

    white: float
    floor: float
    ripple: float = 0.0
    length: float = 1.0
    may_be_white: bool = False

    @property
    def deviation(self) -> float:
        return max(self.white, self.ripple)

    def scaled(self, factor: float) -> "Noise":
        """In the signal times `factor`."""
        white, floor, ripple = (factor * size for size in (self.white, self.floor, self.ripple))
        return self._replace(white=white, floor=floor, ripple=ripple)

    def averaged(self, points: int) -> "Noise":
        """What is left in means of this many points."""
        root, length = math.sqrt(points), self.length / points
        ripple = self.ripple * math.sqrt(min(length, 1))
        return Noise(
            self.white / root, self.floor / root, ripple, max(length, 1), self.may_be_white
        )


def measure_noise(y: Floats) -> Noise:
    """The noise of the evenly sampled values `y`, which may hold peaks and drift.

        noise = measure_noise(y)
        noise.deviation, noise.averaged(9).deviation  # of a point, and of a mean of nine

    Differences between neighbours miss noise that a detector has smoothed, and a pump's ripple,
    so the swings about the baseline are measured too.
    """
    is_noisy = _scatter(y) > _FINEST_MEASURED * np.ptp(y)
    noise = short_range_noise(y, _FINEST_MEASURED if is_noisy else _FINEST)
    pieces = len(y) // _PIECE
    if noise.ripple or pieces < _FEWEST_PIECES:
        return noise
    # A long signal can show that swings far above its white noise are everywhere.
    ripple, length = _typical_ripple(
        y, noise.floor, max(_FEWEST_PIECES, min(pieces, _SAMPLED_PIECES) // _AGREEING_PARTS)
    )
    if ripple < _OVER_WHITE * noise.white or length <= _SHORTEST_RIPPLE:
        return noise
    return Noise(noise.white, noise.floor, ripple, length, may_be_white=True)


def short_range_noise(y: Floats, finest: float = _FINEST) -> Noise:
    """The part of `measure_noise` that shows between nearby points.

    The bounds of stored `peak_fit` studies derive from it, so its values must never change.
    """
    floor = _floor(y, finest)
    white = max(_scatter(y), floor)
    if len(y) < _FEWEST_POINTS:
        return Noise(white, floor)
    low, middle, high = _band(y, *_LOW_BAND), _band(y, *_MIDDLE_BAND), _band(y, *_HIGH_BAND)
    if not _is_filtered(y) and low < _LOW_RISE * high:
        return Noise(white, floor)
    ripple, length = _typical_ripple(y, floor)
    # Crowded peaks look like a ripple too, but leave the highest frequencies to white noise.
    # Noise with a long memory is also flat there, but rises below and stays near that level.
    is_flat = white > 2 * floor and middle < _MIDDLE_RISE * high
    if is_flat and (low < _LOW_RISE * high or ripple > _CROWDED * white):
        return Noise(white, floor)
    if not ripple and _is_filtered(y) and middle >= _MIDDLE_RISE * high:
        ripple, length = max(_scatter(block_means(y, 2)), floor), 2.0
    if length > _SHORTEST_RIPPLE:
        return Noise(white, floor, ripple, length, is_flat)
    return Noise(white, floor)


def local_scatter(y: Floats) -> Floats:
    """The noise around each point; in mass spectrometry it grows with the signal."""
    sizes = np.zeros(max(len(y), 4))
    sizes[2:-2] = np.abs(np.diff(y, 4)) / math.sqrt(FOURTH_DIFFERENCE_GAIN)
    return median_filter(sizes, _LOCAL_POINTS) / MEDIAN_SIZE


def without_spikes(y: Floats) -> tuple[Floats, int]:
    """Replace single points that leap out of a level stretch, and say how many there were."""
    around = np.array([y[:-4], y[1:-3], y[3:-1], y[4:]])
    between = (y[1:-3] + y[3:-1]) / 2
    leap, noise = np.abs(y[2:-2] - between), max(_scatter(y), _floor(y))
    is_level = np.ptp(around, axis=0) < np.maximum(_LEVEL_SHARE * leap, _LEVEL_NOISE * noise)
    is_spike = (leap > _SPIKE * noise) & is_level
    clean = y.copy()
    clean[2:-2][is_spike] = between[is_spike]
    return clean, int(is_spike.sum())


def block_means(values: Floats, size: int) -> Floats:
    """Leaves out a last, incomplete block."""
    return values[: len(values) // size * size].reshape(-1, size).mean(axis=1)


def _floor(y: Floats, finest: float = _FINEST) -> float:
    """What the values cannot show: their rounding, or a cut-off below which all are the same."""
    levels, counts = np.unique(y, return_counts=True)
    if len(levels) < 2:
        return 1.0
    gaps, span = np.diff(levels), levels[-1] - levels[0]
    cut_off = gaps[0] / 2 if counts[0] > max(2, _CUT_OFF_SHARE * len(y)) else 0.0
    # Rounding to a step has the deviation step / √12.
    return float(
        max(gaps.min() / math.sqrt(12), min(cut_off, _HIGHEST_CUT_OFF * span), finest * span)
    )


def _scatter(y: Floats) -> float:
    """From fourth differences, which smooth peaks hardly enter, and robustly against sharp ones."""
    return (
        _robust_deviation(np.diff(y, 4) / math.sqrt(FOURTH_DIFFERENCE_GAIN)) if len(y) >= 6 else 0.0
    )


def _robust_deviation(values: Floats) -> float:
    sizes = np.abs(values)
    scatter = float(np.quantile(sizes, _LOW_QUANTILE)) / _LOW_SIZE  # that quantile of |N(0, 1)|
    for _ in range(2):
        scatter = math.sqrt(np.mean(sizes[sizes <= _CLIP * scatter] ** 2)) / _CLIPPED_DEVIATION
    return scatter


def _is_filtered(y: Floats) -> bool:
    """Whether neighbouring points share their noise, judged where the signal is quietest."""
    near = uniform_filter1d((y[2:-4] - 2 * y[3:-3] + y[4:-2]) ** 2, _QUIET_POINTS)
    far = uniform_filter1d((y[:-6] - 2 * y[3:-3] + y[6:]) ** 2, _QUIET_POINTS)
    return bool(np.quantile(far, _QUIET_QUANTILE) > _FILTERED * np.quantile(near, _QUIET_QUANTILE))


def _band(y: Floats, differences: int, sums: int) -> float:
    """The noise near the frequency ω with tan²(ω/2) = differences / sums."""
    weights = np.poly(np.r_[np.ones(differences), -np.ones(sums)])
    return _robust_deviation(np.convolve(y, weights / np.linalg.norm(weights), "valid"))


def _typical_ripple(y: Floats, floor: float, fewest: int = 1) -> tuple[float, float]:
    pieces = np.array_split(y, max(1, len(y) // _PIECE))
    ripples = [
        found
        for piece in pieces[:: max(1, len(pieces) // _SAMPLED_PIECES)]
        if (found := _ripple(piece))
    ]
    if len(ripples) < fewest:
        return 0.0, 1.0
    ripple, length = np.median(ripples, axis=0)
    # Noise is everywhere. If some stretch is far quieter, the swings were small peaks.
    window = round(_QUIETEST_LENGTHS * length) | 1
    local = uniform_filter1d((y - uniform_filter1d(y, window, mode="nearest")) ** 2, window)
    quietest = math.sqrt(max(np.quantile(local, _QUIETEST_QUANTILE), floor**2))
    return min(float(ripple), _OVER_QUIETEST * quietest), float(length)


def _ripple(y: Floats) -> tuple[float, float] | None:
    """Its size and length, from the points that swing evenly about a parabola, if enough do."""
    powers, kept = np.vander(np.linspace(-1, 1, len(y)), 3), np.ones(len(y), bool)
    for _ in range(_MOST_CUTS):
        swing = y - powers @ np.linalg.lstsq(powers[kept], y[kept])[0]
        deviation = math.sqrt(np.mean(swing[kept] ** 2))
        lopsided = np.mean(swing[kept] ** 3) > _LOPSIDED * deviation**3
        narrower = kept & (np.abs(swing) <= (_STRICT_CUT if lopsided else _LOOSE_CUT) * deviation)
        if narrower.sum() < _FEWEST_KEPT or not deviation:
            return None
        if narrower.sum() == kept.sum():
            break
        kept = narrower
    swing = np.where(kept, swing, 0)
    if np.sum(swing[1:] * swing[:-1] < 0) < _FEWEST_CROSSINGS:
        return None
    likeness = np.correlate(swing, swing, "full")[len(y) :] / (swing @ swing)
    length = 1 + 2 * likeness[: np.argmax(likeness <= 0)].sum()
    # Gaps where peaks were cut out shorten that; a Gaussian filter's length follows from one step.
    steps = np.diff(swing)[kept[1:] & kept[:-1]]
    smoothness = deviation * math.sqrt(2 * math.pi / np.mean(steps**2))
    return deviation, max(length, min(smoothness, len(y) / _FEWEST_RIPPLES))
