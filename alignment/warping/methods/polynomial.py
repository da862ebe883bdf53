"""One global polynomial, in the form of Eilers's parametric time warping, found by evolution."""

from __future__ import annotations

import numpy as np
from scipy import ndimage, optimize

import sweeps
from alignment.warping.objective import Displacements, Measure, WarpObjective
from alignment.warping.runs import Run
from alignment.warping.scaling import prepared
from alignment.warping.settings import Settings
from alignment.warping.traces import Traces
from alignment.warping.warp import Fit, Warp

_COARSE_SCANS = (100, 400, 1600)


class Polynomial:
    def __init__(self, reference: Run, runs: list[Run], settings: Settings) -> None:
        self.reference, self.settings = reference, settings

    def fit(self, run: Run) -> Fit:
        settings = self.settings
        degree, measure = settings.degree or 2, settings.measure or "wcc"
        limit = settings.shift_limit(run.span)
        return Fit(best_polynomial(run, self.reference, degree, measure, limit, settings.seed))


def best_polynomial(
    run: Run, reference: Run, degree: int, measure: Measure, max_shift: float, seed: int
) -> Warp:
    """Search on ever less blurred traces, and polish each winner on the real ones."""
    # The roles are swapped so that, as in ptw, the fit is judged on the reference's axis.
    fixed, moving = prepared(reference), prepared(run)
    genes = Displacements(fixed, degree, degree + 1, max_shift)
    exact = WarpObjective(fixed, moving, genes, measure)
    steps = [fixed.span / scans for scans in _COARSE_SCANS if scans < len(fixed.time)]
    stages = [
        WarpObjective(_blurred(fixed, s), _blurred(moving, s), genes, "correlation") for s in steps
    ]
    if len(fixed.time) <= _COARSE_SCANS[-1]:
        stages.append(exact)
    algorithm = sweeps.DE(strategy="shade", population_size=25 * (degree + 1), generations=100)
    starts = [sweeps.minimize(stage, algorithm, seed=seed).best_genome for stage in stages]
    kernel, simplex = exact.kernel(), np.eye(degree + 2, degree + 1) * fixed.span / 1000
    polished = [
        optimize.minimize(
            lambda genome: kernel.evaluate(genome)[0],
            start,
            method="Nelder-Mead",
            bounds=optimize.Bounds(genes.lower, genes.upper),
            options={"initial_simplex": start + simplex, "xatol": fixed.step / 1000, "fatol": 1},
        )
        for start in [np.zeros(degree + 1), *starts]
    ]
    return exact.warp(min(polished, key=lambda result: result.fun).x).inverse()


def _blurred(traces: Traces, step: float) -> Traces:
    time = np.linspace(traces.time[0], traces.time[-1], max(16, round(traces.span / step)))
    values = traces.values[0]
    for _ in range(3):  # three boxes are nearly a Gaussian, at a cost that ignores its width
        values = ndimage.uniform_filter1d(values, int(2 * step / traces.step) | 1, mode="nearest")
    return Traces(time, np.interp(time, traces.time, values)[None])
