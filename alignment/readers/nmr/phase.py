"""From a free induction decay to an absorption spectrum."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, optimize

from sweeps.plugin import Floats

Complexes = NDArray[np.complex128]

_BROADENING_HZ = 0.3  # the customary amount for protons: it calms noise, and is well under a line
_SOLVENT_PPM = (4.4, 5.15)  # suppressed water has a phase of its own
_TOLERATED_DEGREES = 15  # the fit takes up smaller errors in a spectrum that was phased before
BADLY_PHASED = 0.05  # the share of the squared signal below the baseline at an error of about 45°
_BASELINE_BLOCKS = 1001  # 2 ppm, so that the median lies on the baseline even among sugars
_BLOCK_PPM = 0.002  # about a line's width; averaging over it saves time and keeps the peaks
_VOTERS = 500  # the tallest blocks, 1 ppm in all; the rest is mostly baseline
# The first search takes steps of so many degrees, and so many slopes within two turns over the
# spectrum; levelling does the rest.
_ROUGH_DEGREES, _ROUGH_SLOPES = 10, 81
_ALIPHATIC_PPM = 4.2  # most signals lie between 0 and this, so the phase is judged there
_END_POINTS = 50  # their median is the baseline at each end
_MARGIN_PPM = 0.2  # beside the solvent and the ends, where the baseline bends
_AROMATIC_PPM = 8  # where the second angle holds: near the last signals, so both matter alike
_OPENING_BLOCKS = 150  # 0.3 ppm, wider than a multiplet
_MOST_LEVELLING = 0.7  # radians, or 40°; it only refines a phase that is roughly right
_FIRST_STEP, _LAST_STEP = 0.05, 1e-3  # radians: about 3°, and less than a fit could notice
# Under a line's width, and at most so many points, for speed.
_SMOOTHING_HZ, _MOST_SMOOTHING = 0.5, 200
_NEARBY_SIGMAS = 20  # of that smoothing: 10 Hz, in which the sharpest top sets the scale
# A top's curvature is over so many times the median and this share of the greatest, or it is noise;
# and a point's over this share of the top's, or it is a flank.
_OVER_NOISE, _OF_SHARPEST, _OF_NEARBY = 8, 1e-3, 0.1
_BINS = 1000  # votes are pooled for speed; a whole turn over the spectrum is 0.36° a bin
_SLOPES = 1441  # within one turn either way: steps of half a degree
_COST_OF_SLOPE = 0.005  # at a whole turn; it breaks the tie when all peaks lie together


def transform(
    fid: Complexes, *, width: float, frequency: float, centre: float, delay: float = 0.0
) -> tuple[Floats, Floats]:
    """The ppm axis and the phased spectrum of a FID in which higher shifts turn anticlockwise.

    `width` is in Hz and `centre` in ppm. A digital filter holds the signal back by `delay` points.
    """
    size = 2 * fft.next_fast_len(len(fid))
    seconds = np.abs(np.arange(len(fid)) - delay) / width
    damped = fid * np.exp(-np.pi * _BROADENING_HZ * seconds)
    if not delay:
        damped[0] /= 2  # the trapezoid rule; a whole first point would lift the baseline
    cycles = fft.fftshift(fft.fftfreq(size))
    spectrum = fft.fftshift(fft.fft(damped, size)) * np.exp(2j * np.pi * delay * cycles)
    ppm = centre + cycles * width / frequency
    return ppm, (spectrum * np.exp(1j * _correction(ppm, spectrum, frequency))).real


def rephased(ppm: Floats, values: Floats, frequency: float) -> Floats:
    """A real, evenly sampled spectrum with any gross phase error removed, if that helps."""
    turned = turned_afresh(ppm, values, frequency)
    best = min(values, turned, key=lambda each: share_below_baseline(ppm, each))
    if (below := share_below_baseline(ppm, best)) > BADLY_PHASED:
        searched = _least_negative(ppm, _with_dispersion(values))
        if share_below_baseline(ppm, searched) < min(below / 2, BADLY_PHASED):
            return searched
    return best


def _least_negative(ppm: Floats, spectrum: Complexes) -> Floats:
    """Try every phase. The tops of a few crowded multiplets can mislead; their area cannot."""
    block = max(1, round(_BLOCK_PPM / (ppm[1] - ppm[0])))
    coarse, axis = ndimage.uniform_filter1d(spectrum, block)[::block], ppm[::block]
    counted = (axis < _SOLVENT_PPM[0]) | (axis > _SOLVENT_PPM[1])
    tallest = np.argsort(np.abs(coarse) * counted)[-_VOTERS:]
    # The root gives the reference a say beside a compound a hundred times as tall.
    votes = coarse[tallest] / np.sqrt(np.abs(coarse[tallest]) + 1e-300)
    angles = np.radians(np.arange(0, 360, _ROUGH_DEGREES))
    slopes = np.linspace(-1, 1, _ROUGH_SLOPES) * 4 * np.pi / (ppm[-1] - ppm[0])
    turns = np.exp(1j * (angles[:, None, None] + slopes[:, None] * axis[tallest]))
    negative = (np.minimum((votes * turns).real, 0) ** 2).sum(axis=2)
    angle, slope = np.unravel_index(negative.argmin(), negative.shape)
    rough = spectrum * np.exp(1j * (angles[angle] + slopes[slope] * ppm))
    return (rough * np.exp(1j * _levelling(ppm, rough))).real


def share_below_baseline(ppm: Floats, values: Floats) -> float:
    """Of the squared signal outside the solvent's range: 0 in absorption, 1 upside down."""
    block = max(1, round(_BLOCK_PPM / (ppm[1] - ppm[0])))
    coarse, axis = ndimage.uniform_filter1d(values, block)[::block], ppm[::block]
    coarse = coarse[(axis < _SOLVENT_PPM[0]) | (axis > _SOLVENT_PPM[1])]
    if not len(coarse):
        return 0.0
    peaks = coarse - ndimage.median_filter(coarse, _BASELINE_BLOCKS, mode="reflect")
    return float((np.minimum(peaks, 0) ** 2).sum() / ((peaks**2).sum() + 1e-300))


def turned_afresh(ppm: Floats, values: Floats, frequency: float) -> Floats:
    """The spectrum with the phase that its peaks suggest; `values` itself if that is near."""
    spectrum = _with_dispersion(values)
    turn = _correction(ppm, spectrum, frequency)
    if np.cos(turn[(ppm > 0) & (ppm < _ALIPHATIC_PPM)]).min(initial=1) > np.cos(
        np.radians(_TOLERATED_DEGREES)
    ):
        return values
    return (spectrum * np.exp(1j * turn)).real


def _with_dispersion(values: Floats) -> Complexes:
    size = fft.next_fast_len(2 * len(values))
    level = np.linspace(
        np.median(values[:_END_POINTS]), np.median(values[-_END_POINTS:]), len(values)
    )
    decay = fft.ifft(values - level, size)
    decay[1 : (size + 1) // 2] *= 2
    decay[size // 2 + 1 :] = 0
    return fft.fft(decay)[: len(values)]


def _correction(ppm: Floats, spectrum: Complexes, frequency: float) -> Floats:
    """The angle at each point that gives pure absorption."""
    rough = -_phase_of_tops(ppm, spectrum, frequency)
    return rough + _levelling(ppm, spectrum * np.exp(1j * rough))


def _levelling(ppm: Floats, spectrum: Complexes) -> Floats:
    """The small further turn after which no peak has a dip beside it.

    Badly shimmed lines lean, which looks like a phase error at their tops but not at their feet.
    """
    block = max(1, round(_BLOCK_PPM / (ppm[1] - ppm[0])))
    coarse, axis = ndimage.uniform_filter1d(spectrum, block)[::block], ppm[::block]
    counted = (axis < _SOLVENT_PPM[0] - _MARGIN_PPM) | (axis > _SOLVENT_PPM[1] + _MARGIN_PPM)
    counted &= (axis > axis[0] + _MARGIN_PPM) & (axis < axis[-1] - _MARGIN_PPM)

    def turn(at: Floats, angles: Floats) -> Floats:
        """The first angle at 0 ppm and the second at 8 ppm."""
        return angles[0] + (angles[1] - angles[0]) * at / _AROMATIC_PPM

    def area_above_the_dips(angles: Floats) -> float:
        real = (coarse * np.exp(1j * turn(axis, angles))).real
        return float((real - ndimage.grey_opening(real, _OPENING_BLOCKS))[counted].sum())

    best = optimize.minimize(
        area_above_the_dips,
        np.zeros(2),
        method="Nelder-Mead",
        bounds=[(-_MOST_LEVELLING, _MOST_LEVELLING)] * 2,
        options={
            "initial_simplex": [[0, 0], [_FIRST_STEP, 0], [0, _FIRST_STEP]],
            "xatol": _LAST_STEP,
            "fatol": np.inf,
        },
    )
    return turn(ppm, best.x)


def _phase_of_tops(ppm: Floats, spectrum: Complexes, frequency: float) -> Floats:
    """The straight line, in radians at each point, that best follows the phases of the peaks.

    Across a symmetric peak the curvature, weighted towards its top, sums to a number with the
    peak's phase. Curvature ignores the baseline and falls off fast enough to part neighbours.
    """
    points_per_hertz = 1 / ((ppm[1] - ppm[0]) * frequency)
    sigma = float(np.clip(_SMOOTHING_HZ * points_per_hertz, 1, _MOST_SMOOTHING))
    curvature = -np.diff(ndimage.gaussian_filter1d(spectrum, sigma), 2)
    axis, size = ppm[1:-1], np.abs(curvature)
    nearby = ndimage.maximum_filter1d(size, int(_NEARBY_SIGMAS * sigma)) + 1e-300
    usable = (nearby > _OVER_NOISE * np.median(size)) & (
        (axis < _SOLVENT_PPM[0]) | (axis > _SOLVENT_PPM[1])
    )
    usable &= (nearby > _OF_SHARPEST * size[usable].max(initial=0)) & (size > _OF_NEARBY * nearby)
    if not usable.any():
        return np.zeros(len(ppm))
    # The root lets weak peaks far from the strong ones have a say in the slope.
    votes = (curvature / nearby * (size / nearby) ** 2 * np.sqrt(nearby))[usable]
    span = ppm[-1] - ppm[0]
    bins = ((axis[usable] - ppm[0]) / span * _BINS).astype(int)
    votes = np.bincount(bins, votes.real, _BINS) + 1j * np.bincount(bins, votes.imag, _BINS)
    turns = np.linspace(-1, 1, _SLOPES)  # over the whole width
    sums = np.exp(-2j * np.pi * np.outer(turns, (np.arange(_BINS) + 0.5) / _BINS)) @ votes
    best = (np.abs(sums) * (1 - _COST_OF_SLOPE * turns**2)).argmax()
    return np.angle(sums[best]) + 2 * np.pi * turns[best] * (ppm - ppm[0]) / span
