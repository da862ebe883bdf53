"""One row of quality.csv."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from alignment.warping import measures
from alignment.warping.apexes import LEADING_PEAKS, find_apexes
from alignment.warping.runs import Run
from alignment.warping.warp import Warp
from sweeps.plugin import Floats

# A peak is integrated over 3 σ to each side, 99.7 % of it, at four points a σ.
_REACH, _POINTS = 3, 25


class Judge:
    """Compares runs with the reference, on the reference's axis as aligned.csv has them."""

    def __init__(self, reference: Run, mz_tolerance: float | None) -> None:
        self.reference = reference
        self.ions = reference.ions(mz_tolerance)
        if self.ions is not None and reference.spectra is not None:
            self.spectra = self.ions.matrix(reference.spectra)

    def __call__(self, run: Run, warp: Warp) -> dict[str, float]:
        axis, target = self.reference.time, self.reference.values
        aligned_time = warp(run.time)
        times = {"before": run.time, "after": aligned_time}
        traces = {when: np.interp(axis, time, run.values) for when, time in times.items()}
        row = {
            f"{measure.__name__}_{when}": measure(trace, target)
            for measure in (measures.correlation, measures.rmse, measures.wcc)
            for when, trace in traces.items()
        }
        shift = np.abs(aligned_time - run.time)
        row |= {
            "peak_integration_error": measures.integration_error(
                run.time, run.values, aligned_time
            ),
            "peak_area_change": _median_area_change(run, warp),
            "initial_similarity": measures.initial_similarity(traces["before"], target),
            "mean_shift": float(shift.mean()),
            "max_shift": float(shift.max()),
            "coverage": float(_covered(axis, aligned_time).mean()),
        }
        if self.ions is not None and run.spectra is not None:
            matrix = self.ions.matrix(run.spectra)
            distances = {when: self._distances(matrix, time) for when, time in times.items()}
            for name in measures.SPECTRAL_DISTANCES:
                row |= {f"spectral_{name}_{when}": distances[when][name] for when in times}
        return row

    def _distances(self, matrix: Floats, time: Floats) -> dict[str, float]:
        """Between each of the reference's spectra and the sample's nearest."""
        covered = _covered(self.reference.time, time)
        scans = np.rint(np.interp(self.reference.time[covered], time, np.arange(len(time))))
        return measures.spectral_distances(matrix[:, scans.astype(int)], self.spectra[:, covered])


def _covered(axis: Floats, time: Floats) -> NDArray[np.bool_]:
    return (axis >= time[0]) & (axis <= time[-1])


def _median_area_change(run: Run, warp: Warp) -> float:
    """In per cent, over the 30 most prominent peaks, each taken as a Gaussian."""
    peaks = find_apexes(run.traces())[:LEADING_PEAKS]
    if not len(peaks):
        return np.nan
    offsets = np.linspace(-_REACH, _REACH, _POINTS)
    time = peaks.time[:, None] + peaks.sigma[:, None] * offsets
    shape = np.exp(-0.5 * offsets**2)
    ratios = np.trapezoid(shape, warp(time)) / np.trapezoid(shape, time)
    return float(100 * np.median(np.abs(ratios - 1)))
