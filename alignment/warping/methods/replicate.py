"""Runs so alike that one parabola lays the whole of one on the other."""

from __future__ import annotations

import numpy as np
from scipy.optimize import least_squares

from alignment.warping.runs import Run
from alignment.warping.warp import Warp
from sweeps.plugin import Floats

_FEWEST_PEAKS = 8  # well over a parabola's three terms
_MOST_MISFIT = 0.002  # the share of the trace's variance that the reference does not explain
_CLEARLY_BETTER = 0.8  # of the rival's misfit; for less gain the matched peaks keep the last word
_SCANS_PER_PEAK = 10  # with fewer, the points say little more than the apexes do
_HOPELESS = 20  # times `_MOST_MISFIT`; runs that the rival leaves so unlike are not tried
_MOST_EVALUATIONS = 20  # the fit starts at the rival, so a replicate needs few


def replicate_warp(run: Run, reference: Run, times: Floats, rival: Warp) -> Warp | None:
    """The parabola, if it fits the traces almost exactly and better than the `rival`.

    `times` are those of the matched peaks. Every point of the traces then measures the warp, so
    closely that it holds beyond the last peak too.
    """
    guess = rival(run.time)
    inside = (guess > reference.time[0]) & (guess < reference.time[-1])
    if run.listed or len(times) < _FEWEST_PEAKS or inside.sum() < _SCANS_PER_PEAK * _FEWEST_PEAKS:
        return None
    values = run.values[inside] - run.values[inside].mean()
    values = values / (np.linalg.norm(values) or 1)

    def residuals(aligned_time: Floats) -> Floats:
        theirs = np.interp(aligned_time[inside], reference.time, reference.values)
        theirs -= theirs.mean()
        return values - theirs * (theirs @ values) / (theirs @ theirs or 1)

    to_beat = float(np.sum(residuals(guess) ** 2))
    if to_beat > _HOPELESS * _MOST_MISFIT:
        return None
    powers, at_peaks = (
        np.vander((t - run.time[0]) / run.span, 3) * run.span for t in (run.time, times)
    )
    start = np.linalg.lstsq(at_peaks, rival(times) - times)[0]
    fit = least_squares(
        lambda terms: residuals(run.time + powers @ terms), start, max_nfev=_MOST_EVALUATIONS
    )
    if 2 * fit.cost >= min(_MOST_MISFIT, _CLEARLY_BETTER * to_beat):
        return None
    return Warp.through(run.time, run.time + powers @ fit.x)
