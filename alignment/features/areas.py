"""One run's peaks, as `peaks` measures them, and its signal where it has none."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from alignment.readers import LcmsRun
from alignment.warping.apexes import SIGMAS_IN_A_WIDTH
from alignment.warping.runs import Run
from sweeps.plugin import Floats

COLUMNS = ["mz", "position", "area", "start", "end", "width_half_height"]


@dataclass(frozen=True, eq=False)
class Measured:
    """`peaks` has the `COLUMNS`, with an `mz` of 0 if there are no masses."""

    peaks: pd.DataFrame
    baseline: Floats = field(default_factory=lambda: np.empty(0))  # of a chromatogram


def measure(mz_tolerance: float | None, run: Run) -> Measured:
    """On the run's own axis, which no warp has stretched."""
    if (listed := run.listed) is not None:
        mz, time = 0.0 if listed.mz is None else listed.mz, listed.time
        values = mz, time, listed.size, time, time, SIGMAS_IN_A_WIDTH * listed.sigma
        return Measured(pd.DataFrame(dict(zip(COLUMNS, values, strict=True))))
    from alignment.peak_fitting.measuring import run_features, trace_peaks

    if run.spectra is not None:
        return Measured(run_features(run.spectra, tolerance=mz_tolerance)[COLUMNS].astype(float))
    if not np.ptp(run.values):
        return Measured(pd.DataFrame(columns=COLUMNS, dtype=float), run.values)
    found = trace_peaks(run.time, run.values)
    return Measured(found.peaks.assign(mz=0.0)[COLUMNS].astype(float), found.baseline)


def filled_areas(
    run: Run, measured: Measured, places: Floats, mz: Floats, window: Floats
) -> Floats:
    """The area above the baseline at each of `places`: rows of start, position and end.

    It stops halfway to a neighbouring peak, whose area is in another row. It is NaN where the run
    has no signal to integrate.
    """
    from alignment.peak_fitting.measuring import integrate

    areas = np.full(len(places), np.nan)
    if run.listed is not None:
        return areas
    masses, positions = measured.peaks[["mz", "position"]].to_numpy().T
    for row, (start, position, end) in enumerate(places):
        if not run.time[0] <= position <= run.time[-1]:
            continue
        trace: tuple[Floats, Floats, Floats | float]
        if run.spectra is None:
            # Straight across, since the baseline may have risen into a peak too faint to be found.
            ends = np.interp([start, end], run.time, measured.baseline)
            trace = run.time, run.values, np.interp(run.time, [start, end], ends)
        else:
            trace = _ion_around(run.spectra, mz[row], window[row], start, end)
        halfway = (positions[np.abs(masses - mz[row]) <= window[row]] + position) / 2
        start = halfway.max(where=halfway < position, initial=start)
        end = halfway.min(where=halfway >= position, initial=end)
        areas[row] = max(integrate(*trace, start, end), 0.0)
    return areas


def _ion_around(
    run: LcmsRun, mz: float, window: float, start: float, end: float
) -> tuple[Floats, Floats, float]:
    """An ion's trace around a stretch, and its background: the level of the lower side."""
    first, last = run.times.searchsorted([2 * start - end, 2 * end - start])
    first, last = max(first - 2, 0), min(last + 2, len(run.times))
    starts = run.scan_starts[first : last + 1]
    points = slice(starts[0], starts[-1])
    part = LcmsRun(
        "", run.times[first:last], starts - starts[0], run.mz[points], run.intensity[points]
    )
    trace = part.extracted(mz, window)
    sides = trace.values[trace.axis < start], trace.values[trace.axis > end]
    background = min((float(np.median(side)) for side in sides if len(side)), default=0.0)
    return trace.axis, trace.values, background
