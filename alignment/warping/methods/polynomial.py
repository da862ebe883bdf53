"""One global polynomial, in the form of Eilers's parametric time warping, found by evolution."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import ndimage, optimize

import sweeps
from alignment.warping import measures
from alignment.warping.objective import Displacements, Measure, WarpObjective
from alignment.warping.runs import Run
from alignment.warping.scaling import prepared
from alignment.warping.settings import Settings
from alignment.warping.traces import Traces
from alignment.warping.warp import Fit, Warp
from sweeps.plugin import Floats

# Of the blurred traces; the coarsest finds large shifts, and the finer exact ones.
_COARSE_SCANS = (100, 400, 1600)
# DE has only to find the basin, and the simplex does the rest.
_POPULATION_PER_GENE, _GENERATIONS = 25, 100
_SIMPLEX_PARTS = 1000  # the simplex starts at this part of the run, and ends at this part of a scan
_FEWEST_BLURRED = 16  # scans, so that a short run keeps a shape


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
    sample, target = prepared(run), prepared(reference)
    genes = Displacements(sample, degree, degree + 1, max_shift)
    exact = WarpObjective(sample, target, genes, measure)
    steps = [sample.span / scans for scans in _COARSE_SCANS if scans < len(sample.time)]
    stages = [
        WarpObjective(_blurred(sample, step), _blurred(target, step), genes, "correlation")
        for step in steps
    ]
    if len(sample.time) <= _COARSE_SCANS[-1]:
        stages.append(exact)
    algorithm = sweeps.DE(
        strategy="shade",
        population_size=_POPULATION_PER_GENE * (degree + 1),
        generations=_GENERATIONS,
    )
    starts = [sweeps.minimize(stage, algorithm, seed=seed).best_genome for stage in stages]
    kernel, table = exact.kernel(), genes.table(sample.time)
    simplex = np.eye(degree + 2, degree + 1) * sample.span / _SIMPLEX_PARTS

    def polish(misfit: Callable[[Floats], float], start: Floats) -> optimize.OptimizeResult:
        options = {
            "initial_simplex": start + simplex,
            "xatol": sample.step / _SIMPLEX_PARTS,
            "fatol": 1,
        }
        bounds = optimize.Bounds(genes.lower, genes.upper)
        return optimize.minimize(
            misfit, start, method="Nelder-Mead", bounds=bounds, options=options
        )

    def as_reported(genome: Floats) -> float:
        """The search judges on the sample's axis; ptw and quality.csv, on the reference's."""
        aligned_time = table[0] + genome @ table[1:]
        if np.diff(aligned_time).min() <= 0:
            return np.inf
        aligned = np.interp(target.time, aligned_time, sample.values[0])
        value = getattr(measures, measure)(aligned, target.values[0])
        return float(value if measure == "rmse" else 1 - value)

    starts.insert(0, np.zeros(degree + 1))
    found = [polish(lambda genome: kernel.evaluate(genome)[0], start) for start in starts]
    return exact.warp(polish(as_reported, min(found, key=lambda result: result.fun).x).x)


def _blurred(traces: Traces, step: float) -> Traces:
    time = np.linspace(
        traces.time[0], traces.time[-1], max(_FEWEST_BLURRED, round(traces.span / step))
    )
    values = traces.values[0]
    for _ in range(3):  # three boxes are nearly a Gaussian, at a cost that ignores its width
        values = ndimage.uniform_filter1d(values, int(2 * step / traces.step) | 1, mode="nearest")
    return Traces(time, np.interp(time, traces.time, values)[None])
