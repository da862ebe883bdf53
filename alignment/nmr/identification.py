"""Section 3.1 of the paper: whether a target's peaks are among the spectrum's."""

import numpy as np
from scipy import ndimage, signal

from alignment.nmr.baseline import Mask, noise_level
from alignment.nmr.preparation import Prepared
from alignment.nmr.targets import PAPER_MARGIN, Targets
from sweeps.plugin import Floats

FALSE_DISCOVERY_RATE = 0.05  # what `identified` means; `discovery` estimates it
ENOUGH_PEAKS = 0.3  # the paper's share of a target's peaks that must match
_TOLERANCE_PPM = 0.01  # the paper's, for a match
_LEAST_SMOOTHING, _SMOOTHING = 0.7, 0.4  # in points and in line widths; more would merge shoulders
_OVER_NOISE = 4  # times the curvature's noise, which few of a spectrum's points reach by chance
_MAIN_PEAK = 0.2  # of a target's tallest; lesser ones may be lost in noise


def picked_peaks(spectrum: Prepared) -> Floats:
    """The ppm of each peak and shoulder: the maxima of curvature that stand out from its noise."""
    hertz = spectrum.step * spectrum.frequency
    sigma = max(_LEAST_SMOOTHING, _SMOOTHING * spectrum.width / hertz)
    curvature = -np.diff(ndimage.gaussian_filter1d(spectrum.values, sigma), 2)
    usable = spectrum.usable[1:-1]
    noise = noise_level(curvature, usable, spectrum.step)
    peaks = signal.find_peaks(curvature, _OVER_NOISE * noise)[0]
    return spectrum.ppm[1:-1][peaks[usable[peaks]]]


def matched_shares(spectrum: Prepared, signatures: Floats) -> Floats:
    """For each row, the share of its main peaks that have a picked peak within 0.01 ppm."""
    picked, shares = picked_peaks(spectrum), []
    for row in signatures * spectrum.usable:
        own = spectrum.ppm[signal.find_peaks(row, _MAIN_PEAK * row.max())[0]]
        gaps = np.abs(own[:, None] - picked).min(axis=1, initial=np.inf)
        shares.append(np.mean(gaps <= _TOLERANCE_PPM) if len(own) else 0.0)
    return np.array(shares)


def screened_out(targets: Targets, offset: float) -> Mask:
    """The targets that fail the paper's test at the library's shifts."""
    signatures = np.zeros((len(targets.names), len(targets.spectrum.ppm)))
    patterns = targets.patterns(np.full(len(targets.ppm), offset), PAPER_MARGIN)
    for target, pattern in zip(targets.target_of, patterns, strict=True):
        pattern.add_to(signatures[target])
    return matched_shares(targets.spectrum, signatures) < ENOUGH_PEAKS
