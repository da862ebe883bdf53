"""The peaks of one elution profile, quickly enough for the thousands of a run.

They are measured as a chromatogram's are. Nothing is searched for, so each has its own maximum.
"""

import math

import numpy as np

from alignment.noise import local_scatter
from alignment.peak_fitting.baseline_kernel import BARE_PARTS, find_baseline
from alignment.peak_fitting.flags import flag_peaks
from alignment.peak_fitting.integration import integrate_all
from alignment.peak_fitting.maxima_kernel import APEX, BEFORE, HEIGHT, maxima
from alignment.peak_fitting.peak import Fit
from sweeps.plugin import Floats

_RADII = np.array([0, 1, 4])
_OVER_SCATTER = np.array([[8.0], [3.0], [2.0]])  # for each radius
_VALLEY = 0.3  # of its intensity, by which a peak must fall on both sides: a spray is unsteady
_OVER_FLICKER = 4.0  # times the spikes and drop-outs that recur throughout the profile
_OVER_BACKGROUND = 2.5  # times the background, and the baseline, that an apex must reach
_CLEAN = 30.0  # times the scatter: such a peak counts on any background
_UNSTEADY = 0.03  # of the intensity, from scan to scan; a peak of few scans cannot show it
_LIMIT_SIGMAS = 3  # the instrument's limit is taken as a detection limit: so many times the noise
_FLICKER_QUANTILE = 0.85  # spikes that recur reach it, and the few scans of one peak do not
_BASELINE_RADIUS = 1.5  # in the narrowest half width; wide, since ions are noisy


def resolve_ion(x: Floats, y: Floats, limit: float, background: float) -> Fit:
    """The instrument shows little or nothing under `limit`; `background` is usual at this m/z."""
    scatter = np.maximum(local_scatter(y), limit / _LIMIT_SIGMAS)
    steady = y.copy()  # the median of three, without spikes and drop-outs of one scan
    steady[1:-1] = np.minimum(
        np.maximum(y[1:-1], np.minimum(y[:-2], y[2:])), np.maximum(y[:-2], y[2:])
    )
    noise = float(np.sort(scatter)[len(y) // 2])
    flicker = _OVER_FLICKER * np.sort(np.abs(y - steady))[int(_FLICKER_QUANTILE * len(y))]
    least = np.maximum(_VALLEY * steady, max(flicker, min(background, _CLEAN * noise)))
    least = np.maximum(_OVER_SCATTER * scatter, least)
    found = maxima(steady, _RADII, least)
    apexes = found[:, APEX].astype(np.intp)
    is_clean = found[:, HEIGHT] > _CLEAN * scatter[apexes]
    is_clean &= found[:, HEIGHT] < steady[apexes] * (1 - 1 / _OVER_BACKGROUND)
    kept = is_clean | (steady[apexes] > _OVER_BACKGROUND * background)
    found, apexes, is_clean = found[kept], apexes[kept], is_clean[kept]
    radius = (
        round(_BASELINE_RADIUS * found[:, BEFORE:].min())
        if len(found)
        else len(y) // BARE_PARTS + 2
    )
    no_dips = np.zeros(len(y), bool)
    baseline, covered = find_baseline(x, y, found, no_dips, scatter, 1.0, radius)
    kept = is_clean | (steady[apexes] > _OVER_BACKGROUND * baseline[apexes])
    if not kept.all():
        found = found[kept]
        baseline, covered = find_baseline(x, y, found, no_dips, scatter, 1.0, radius)
    fit = Fit(
        integrate_all(x, y - baseline, baseline, covered, found, scatter, 1.0), baseline, noise
    )
    for peak in fit.peaks:
        step = (x[peak.points.stop - 1] - x[peak.first]) / (len(peak.curve) - 1)
        unsteady = _UNSTEADY * step * math.sqrt(peak.curve @ peak.curve)
        peak.area_error = math.hypot(peak.area_error, unsteady)
    flag_peaks(x, y, fit)
    return fit
