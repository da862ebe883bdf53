"""The final least-squares fit of a section, and the standard errors of its areas."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from alignment.peak_fitting.descent_kernel import emg_area, slopes_of
from alignment.peak_fitting.landscape import BASELINE_QUANTILE, Landscape, Solution
from alignment.peak_fitting.model import AMPLITUDE, EMG, LEFT, POSITION, RIGHT, SIGMAS, area
from alignment.peak_fitting.residuals import correlation
from sweeps.plugin import Floats

_LEEWAY = 3  # the factor by which a height or a width may change
_TOLERANCE = 1e-10  # a relative gain in χ²; this fit is reported, so it runs to the end
_NUDGE = 1e-6  # of genes that are about 1, for central differences
_LEAST_SINGULAR = 1e-10  # of the largest singular value; the data do not fix what lies below
_FEWEST_POINTS = 15  # for a local variance
# These keep errors finite when points are few, or the residual is smooth.
_LEAST_FREEDOM, _MOST_LIKENESS = 0.1, 0.999


def polish(landscape: Landscape, peaks: Floats) -> Solution:
    """Each peak stays near where it was found: a small one must not leave to patch a large one."""
    peaks = landscape.shaped(peaks)
    lower, upper = (np.tile(limit, (len(peaks), 1)) for limit in (landscape.lower, landscape.upper))
    lower[:, POSITION] = peaks[:, POSITION] - peaks[:, LEFT]
    upper[:, POSITION] = peaks[:, POSITION] + peaks[:, RIGHT]
    sizes = [AMPLITUDE, LEFT, RIGHT]
    lower[:, sizes], upper[:, sizes] = peaks[:, sizes] / _LEEWAY, peaks[:, sizes] * _LEEWAY
    limits = np.maximum(lower, landscape.lower), np.minimum(upper, landscape.upper)
    baseline = np.full(3, np.quantile(landscape.y, BASELINE_QUANTILE))
    return landscape.descend(baseline, peaks, tolerance=_TOLERANCE, limits=limits)


def areas(peaks: Floats, kind: int) -> Floats:
    if kind != EMG:
        return np.array([area(peak) for peak in peaks])
    return np.array([emg_area(*peak[1:]) for peak in peaks])


def area_errors(landscape: Landscape, solution: Solution, least: float) -> Floats:
    """From the linearised fit, for a residual whose size may vary and whose points may correlate.

    They say how well the data fix the model's areas, given the number and shape of the peaks.
    A fit absorbs slow noise, so the weighted variance per independent point is at `least` that.
    """
    x, peaks, genes, residual = landscape.x, solution.peaks, solution.genes, solution.residual
    count, size = peaks.shape
    gradients = np.zeros((count, len(genes)))
    for gene, nudge in enumerate(_NUDGE * np.eye(size)):
        change = areas(peaks + nudge, solution.kind) - areas(peaks - nudge, solution.kind)
        gradients[range(count), range(3 + gene, len(genes), size)] = change / (2 * _NUDGE)
    slopes = slopes_of(genes, solution.kind, x) * landscape.weights
    norms = np.linalg.norm(slopes, axis=1) + 1e-30
    # Each area is, to first order, a weighted sum of the observations.
    inverse = np.linalg.pinv((slopes / norms[:, None]).T, rcond=_LEAST_SINGULAR)
    influence = gradients / norms @ inverse
    window = max(_FEWEST_POINTS, round(2 * np.median(peaks[:, SIGMAS]) / landscape.step))
    freedom = max(1 - len(genes) / len(x), _LEAST_FREEDOM)
    variance = np.maximum(uniform_filter1d(residual**2, window), np.mean(residual**2)) / freedom
    likeness = np.clip(correlation(residual), 0, _MOST_LIKENESS)
    per_independent_point = min((1 + likeness) / (1 - likeness), window)
    return np.sqrt(influence**2 @ np.maximum(variance * per_independent_point, least))
