"""Where a run's traces peak, and how surely."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from alignment.noise import (
    FOURTH_DIFFERENCE_GAIN,
    MEDIAN_SIZE,
    SECOND_DIFFERENCE_GAIN,
    Noise,
    measure_noise,
)
from alignment.warping.ions import Ions
from alignment.warping.peak_lists import PeakList
from alignment.warping.traces import Traces
from sweeps.plugin import Floats

_MOST_IN_A_CHROMATOGRAM = 200  # this and the next two bound the pairs to search; the tallest stay
_MOST_IN_AN_ION = 8
_MOST_IN_A_MATRIX = 2000
_LEAST_PROMINENCE = 7  # in standard deviations of the smoothed noise
_TALL = 0.1  # of the third most prominent peak, since a solvent may dwarf all others
_SHARPENING = 0.4  # of the second derivative, in σ²; more parts closer peaks, and raises the noise
_SPARSEST_RIPPLE = 6  # in its own lengths between maxima; about two is usual
_DEPTH = 0.3  # the share of its prominence below the top at which a peak is measured
_SIGMAS_AT_DEPTH = 2 * np.sqrt(-2 * np.log(1 - _DEPTH))
# In peak widths. More would merge neighbours, but ions are noisier and have fewer of those.
_ION_SMOOTHING, _SMOOTHING = 0.6, 0.45
BASELINE_WINDOW = 30  # in peak widths: longer than a cluster of peaks
_LEAST_SHARE = 3e-4  # of the range, since a quiet detector shows endless bumps
_LISTED_ERROR = 0.1  # in peak widths: a list does not say how exact its times are
_DOWNWARD = 10  # times as far down as up; a drift or a few dips do not reach that
# An ion's peak exceeds so many times its spikes and its wandering, and this share of its range.
_OVER_SPIKES, _OVER_WANDERING, _LEAST_ION_SHARE = 3, 8, 0.03
# Traces, or peaks of one trace, that give the typical width; noise hardly enters the strongest.
_WIDTH_TRACES, _WIDTH_PEAKS = 50, 15
# Times the noise and of the range, for a peak's width to count.
_WIDTH_OVER_NOISE, _WIDTH_SHARE = 8, 0.02
# In peak widths: the errors of an apex from noise as high as it, and from a neighbour's flank.
_NOISE_ERROR, _FLANK_ERROR = 1.2, 0.3
_LEAST_ERROR = 0.03  # scans; interpolation between them is no more exact
_MEAN_SIZE = 0.8  # of |N(0, 1)|
SIGMAS_IN_A_WIDTH = 2.355  # a Gaussian's full width at half height: 2√(2 ln 2)
LEADING_PEAKS = 30  # the most prominent, whose widths are typical; fainter ones may be noise
_LEAST_SMOOTHING = 0.7  # scans; a narrower Gaussian leaves single points nearly as they are
_WIDTH_PARTS = 5000  # before widths are known, a run is smoothed over this part of its length
_NOISE_WINDOW = 4  # in peak widths: about one peak, whose own noise is wanted
_GAUSSIAN_REACH = 5  # in σ; a nearer cut would show once the filter is sharpened
_LONGEST_DIRECT = 200  # weights; longer filters go by FFT, for speed
_RIPPLE_LENGTH = 1.6  # in peak widths: 2√π times `_SMOOTHING`, the scans that it makes act as one
_ONE_SIGMA_BELOW = 0.16  # the quantile of normal noise that lies a deviation under its median
# Times its least value, which an ion that drops out must pass; less if it is known to peak.
_FAINT_FLICKER, _FLICKER = 0.5, 2
_SPIKE_QUANTILE = 0.97  # spikes that recur reach it, and a single one does not
_FAINT_LENIENCE = 3  # an ion that is known to peak needs this many times less prominence
_LEAST_SIGMA = 0.5  # scans; the points say nothing about a narrower peak


@dataclass(frozen=True, eq=False)
class Apexes:
    """Peaks, most prominent first. All but `trace` and the heights are in units of time."""

    trace: NDArray[np.int64]
    time: Floats
    height: Floats
    prominence: Floats
    sigma: Floats
    lean: Floats  # how far the middle of the foot lies after the middle of the top
    error: Floats  # the standard error of `time`
    spectrum: Floats  # a row of length 1 for each peak; it has no columns without a diode array

    def __len__(self) -> int:
        return len(self.time)

    @property
    def tall(self) -> int:
        """How many peaks are not mere bumps beside the leading ones."""
        return int(np.sum(self.prominence >= _TALL * self.prominence[:3].min(initial=np.inf)))

    def __getitem__(self, which: Any) -> Apexes:
        return Apexes(*(getattr(self, field.name)[which] for field in fields(self)))


def find_apexes(traces: Traces, *, faint: bool = False) -> Apexes:
    """The peaks that stand clear of the noise, found at the scale of the run's own peaks.

    `faint` also takes ions that barely pass the detection limit, for masses known to peak.
    """
    values = traces.values
    many = len(values) > 1
    if many:
        # Ion traces have spikes and dropped scans one point wide.
        before, after = values[:, :-2], values[:, 2:]
        middle = np.clip(values[:, 1:-1], np.minimum(before, after), np.maximum(before, after))
        values = np.hstack([middle[:, :1], middle, middle[:, -1:]])
    elif points_down(values[0]):
        values = -values
    measured = None if many else measure_noise(values[0])
    deviations = _white_noise(values) if measured is None else np.array([measured.deviation])
    sigma = _typical_sigma(values, deviations)
    weights = _gaussian(max(_LEAST_SMOOTHING, (_ION_SMOOTHING if many else _SMOOTHING) * sigma))
    smooth = _filtered(values, weights)
    baseline = ndimage.grey_opening(
        smooth, size=(1, int(BASELINE_WINDOW * sigma) | 1), mode="nearest"
    )
    if not many and sigma >= 2:
        # Taking off some of the second derivative turns shoulders into peaks.
        weights = np.convolve(weights, [0, 1, 0] + _SHARPENING * sigma**2 * np.array([-1, 2, -1]))
        smooth = np.maximum(_filtered(values, weights), baseline)
    damping = 1 / np.linalg.norm(weights)
    if measured is None:
        level = _white_noise(traces.values) / damping
    else:
        level = np.array([_filtered_noise(measured, weights, smooth[0], sigma)])
    noise = np.broadcast_to(level[:, None], smooth.shape)
    least = np.maximum(_LEAST_PROMINENCE * noise[:, 0], _LEAST_SHARE * np.ptp(smooth, axis=1))
    if many:
        least = np.maximum(least, _ripple(traces.values, values, smooth, faint))
        noise = _local_noise(traces.values, int(_NOISE_WINDOW * sigma) | 1) / damping
    most = _MOST_IN_AN_ION if many else _MOST_IN_A_CHROMATOGRAM
    found = [
        _apexes_of(row, smooth[row], baseline[row], noise[row], least[row], most, faint)
        for row in range(len(values))
    ]
    trace, place, height, prominence, width, lean, error = np.hstack(found)
    step = traces.step
    apexes = Apexes(
        trace.astype(np.int64),
        traces.time[0] + place * step,
        height,
        prominence,
        width * step,
        lean * step,
        error * step,
        np.empty((len(trace), 0)),
    )
    return apexes[np.argsort(-prominence, kind="stable")[:_MOST_IN_A_MATRIX]]


def listed_apexes(peaks: PeakList, ions: Ions | None) -> Apexes:
    """The peaks of a list. With `ions`, those that have one of their masses."""
    trace, kept = np.zeros(len(peaks.time), np.int64), peaks.size > 0
    if ions is not None and peaks.mz is not None:
        trace, inside = ions.nearest(peaks.mz)
        kept &= inside
    sigma, size = np.full(len(trace), peaks.sigma), peaks.size
    no_spectra = np.empty((len(trace), 0))
    apexes = Apexes(
        trace, peaks.time, size, size, sigma, 0 * sigma, _LISTED_ERROR * sigma, no_spectra
    )[kept]
    most = _MOST_IN_A_CHROMATOGRAM if ions is None else _MOST_IN_A_MATRIX
    return apexes[np.argsort(-apexes.height, kind="stable")[:most]]


def points_down(values: Floats) -> bool:
    """Whether the trace is all dips and no peaks, as with indirect detection."""
    low, quarter, middle, high = np.quantile(values, [0, 0.25, 0.5, 1])
    return bool(quarter - low > _DOWNWARD * (high - middle))


def _gaussian(sigma: float) -> Floats:
    weights = signal.windows.gaussian(2 * int(_GAUSSIAN_REACH * sigma) + 1, sigma)
    return weights / weights.sum()


def _filtered(values: Floats, weights: Floats) -> Floats:
    if len(weights) < _LONGEST_DIRECT:
        return ndimage.convolve1d(values, weights, mode="nearest")
    padded = np.pad(values, ((0, 0), (len(weights) // 2,) * 2), mode="edge")
    return signal.oaconvolve(padded, weights[None], "valid", axes=1)


def _white_noise(values: Floats) -> Floats:
    """The standard deviation of each ion's noise, which no detector smooths."""
    return np.median(np.abs(np.diff(values, 2)), axis=1) / (
        MEDIAN_SIZE * np.sqrt(SECOND_DIFFERENCE_GAIN)
    )


def _filtered_noise(noise: Noise, weights: Floats, smooth: Floats, sigma: float) -> float:
    """What a filter leaves of the noise. It hardly lessens what a detector has smoothed before."""
    detector = _gaussian(noise.length / (2 * np.sqrt(np.pi)))  # so many points act as one under it
    gain = np.linalg.norm(signal.convolve(weights, detector)) / np.linalg.norm(detector)
    white, ripple = float(noise.white * np.linalg.norm(weights)), float(noise.ripple * gain)
    # Noise has maxima everywhere. A few swings in an otherwise clean trace are small peaks.
    swings = signal.find_peaks(smooth, prominence=(0, _LEAST_PROMINENCE * ripple))[0]
    everywhere = len(swings) * _SPARSEST_RIPPLE * np.hypot(
        noise.length, _RIPPLE_LENGTH * sigma
    ) > len(smooth)
    return max(white, ripple * everywhere)


def _local_noise(values: Floats, window: int) -> Floats:
    """An ion's noise grows with its signal, so it is measured around each scan."""
    roughness = np.pad(np.abs(np.diff(values, 4)), ((0, 0), (2, 2)), mode="edge")
    return ndimage.uniform_filter1d(roughness, window) / (
        _MEAN_SIZE * np.sqrt(FOURTH_DIFFERENCE_GAIN)
    )


def _ripple(values: Floats, despiked: Floats, smooth: Floats, faint: bool) -> Floats:
    """The prominence that each ion can reach without eluting.

    A background ion wanders about its level, and a faint one flickers at the detection limit.
    """
    low, median = np.quantile(smooth, [_ONE_SIGMA_BELOW, 0.5], axis=1)
    faintest = np.where(values > 0, values, np.inf).min(axis=1)
    flicker = np.where(
        (values == 0).any(axis=1), (_FAINT_FLICKER if faint else _FLICKER) * faintest, 0
    )
    spikes = _OVER_SPIKES * np.quantile(np.abs(values - despiked), _SPIKE_QUANTILE, axis=1)
    wandering, least = _OVER_WANDERING * (median - low), _LEAST_ION_SHARE * np.ptp(smooth, axis=1)
    return np.maximum.reduce([wandering, flicker, spikes, least])


def _typical_sigma(values: Floats, deviations: Floats) -> float:
    """The median width of the most prominent peaks, in scans."""
    strongest = np.argsort(-np.ptp(values, axis=1))[:_WIDTH_TRACES]
    rows = values[strongest]
    widths: list[float] = []
    smooth = _filtered(rows, _gaussian(max(_LEAST_SMOOTHING, rows.shape[1] / _WIDTH_PARTS)))
    for row, noise in zip(smooth, deviations[strongest], strict=True):
        found = signal.find_peaks(row, prominence=_WIDTH_SHARE * np.ptp(row), width=0)[1]
        tallest = np.argsort(-found["prominences"])[: _WIDTH_PEAKS if len(rows) == 1 else 1]
        # In a sparse, noisy trace the runners-up are noise, and much narrower.
        clear = found["prominences"][tallest] >= min(
            _WIDTH_OVER_NOISE * noise, found["prominences"].max(initial=0)
        )
        widths += list(found["widths"][tallest[clear]])
    return max(1.0, float(np.median(widths)) / SIGMAS_IN_A_WIDTH) if widths else 1.0


def _apexes_of(
    row: int, smooth: Floats, baseline: Floats, noise: Floats, least: float, most: int, faint: bool
) -> Floats:
    """One column for each peak of a trace, in scans."""
    tops, found = signal.find_peaks(smooth, prominence=least)
    prominence = found["prominences"]
    clear = (_LEAST_PROMINENCE / _FAINT_LENIENCE if faint else _LEAST_PROMINENCE) * noise[tops]
    real = prominence > np.maximum(1e-12 * np.abs(smooth[tops]), clear)
    keep = np.flatnonzero(real)[np.argsort(-prominence[real])[:most]]
    if not len(keep):
        return np.empty((7, 0))
    tops, prominence = tops[keep], prominence[keep]
    bases = (prominence, found["left_bases"][keep], found["right_bases"][keep])
    left, right = signal.peak_widths(smooth, tops, _DEPTH, bases)[2:]
    foot = np.mean(signal.peak_widths(smooth, tops, 2 * _DEPTH, bases)[2:], axis=0)
    place = (left + right) / 2
    height = np.maximum(smooth[tops] - baseline[tops], prominence)
    sigma = np.maximum(
        (right - left) / _SIGMAS_AT_DEPTH * np.sqrt(height / prominence), _LEAST_SIGMA
    )
    # Noise moves both flanks, and a neighbour pulls a peak that stands on its flank.
    error = sigma * np.hypot(
        _NOISE_ERROR * noise[tops] / prominence, _FLANK_ERROR * (1 - prominence / height)
    )
    trace = np.full(len(tops), row)
    return np.array(
        [trace, place, height, prominence, sigma, foot - place, np.hypot(error, _LEAST_ERROR)]
    )
