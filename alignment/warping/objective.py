"""How well a warp lays a sample on a reference, as an objective for any algorithm."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Literal

import numpy as np

from alignment.warping import measures
from alignment.warping.synthetic import THESIS_MINUTES
from alignment.warping.traces import Traces
from alignment.warping.warp import Warp
from sweeps.plugin import Curve, Floats, Objective, Picture

if TYPE_CHECKING:
    from sweeps.compiled import Kernel

Measure = Literal["rmse", "correlation", "wcc"]
LEAST_SLOPE = 0.25  # a flatter warp could win by squeezing a run onto bare baseline
_LANES = 8
# First warps have up to this share of the largest shift, and down to so many times less.
_LARGEST_WALK, _WALK_RANGE = 0.5, 30
_FEWEST_CHECKS = 4  # vectors of places at which a warp's slope is checked; more genes get more


class Genes(ABC):
    """A warp as `offset(t) + genome @ basis(t)`, and where the search for it starts."""

    lower: Floats
    upper: Floats
    is_quadratic: bool

    @abstractmethod
    def table(self, time: Floats) -> Floats:
        """The offset at each time, and below it a row of the basis for each gene."""

    def __call__(self, genome: Floats, time: Floats) -> Floats:
        return np.concatenate([[1.0], genome]) @ self.table(time)


class Coefficients(Genes):
    """Schwartz's genome, highest power first, on an axis on which the run lasts 6 minutes."""

    def __init__(self, run: Traces, degree: int, spread: float = 1.0) -> None:
        self.spread = spread  # of the first population about the identity
        self.origin, self.minute = run.time[0], run.step * len(run.time) / THESIS_MINUTES
        self.identity = np.eye(degree + 1)[-2]
        self.lower, self.upper = self.identity - 1, self.identity + 1
        self.is_quadratic = degree <= 2

    def table(self, time: Floats) -> Floats:
        powers = np.vander((time - self.origin) / self.minute, len(self.identity)).T
        return np.vstack([np.full(len(time), self.origin), self.minute * powers])


class Displacements(Genes):
    """Shifts at evenly spaced knots, joined by a spline; `degree` + 1 knots make a polynomial."""

    def __init__(self, run: Traces, degree: int, knots: int, max_shift: float) -> None:
        self.knots = np.linspace(run.time[0], run.time[-1], knots)
        self.degree = min(degree, knots - 1)
        self.lower, self.upper = np.full(knots, -max_shift), np.full(knots, max_shift)
        self.is_quadratic = knots == self.degree + 1 <= 3

    def table(self, time: Floats) -> Floats:
        from scipy.interpolate import make_interp_spline

        spline = make_interp_spline(self.knots, np.eye(len(self.knots)), k=self.degree)
        return np.vstack([time, spline(time).T])


class WarpObjective(Objective):
    """Compares the sample with the reference interpolated at the sample's warped times.

    Every scan counts: one that lands outside the reference meets its end value. A warp that
    squeezes time more than fourfold, or halves the overlap of the runs, is worse than any other.
    """

    def __init__(
        self,
        sample: Traces,
        reference: Traces,
        genes: Genes,
        measure: Measure,
        truth: Floats | None = None,
        axis_name: str = "time",
    ) -> None:
        super().__init__(genes.lower, genes.upper, constrained=isinstance(genes, Displacements))
        self.sample, self.reference, self.genes = sample, reference, genes
        self.measure, self.truth, self.axis_name = measure, truth, axis_name
        self._is_simple = genes.is_quadratic and measure == "rmse" and len(sample.values) == 1
        self._data = self._kernel_data()

    def initial_population(self, rng: np.random.Generator, size: int) -> Floats:
        if isinstance(self.genes, Coefficients):  # Schwartz's figure 13
            return rng.normal(self.genes.identity, self.genes.spread, (size, self.dimension))
        # Random walks from small to large: independent shifts at many knots would fold time.
        steps = rng.standard_normal((size, self.dimension))
        steps[:, 1:] *= np.sqrt(2 / self.dimension)
        walks = steps.cumsum(axis=1)
        walks[::2] = walks[::2, ::-1]
        return walks * self.upper * _LARGEST_WALK * _WALK_RANGE ** -rng.random((size, 1))

    def kernel(self) -> Kernel:
        from alignment.warping import objective_kernels
        from sweeps.compiled import Kernel

        function = objective_kernels.quadratic_rmse if self._is_simple else objective_kernels.rmse
        if self.measure != "rmse":
            function = objective_kernels.one_minus_cosine
        length = self._data[3].shape[1]
        scratch = np.zeros(length), np.zeros(length + 2 * measures.WCC_WIDTH + _LANES)
        return Kernel(function, *self._data, *scratch)

    def _kernel_data(self) -> tuple[Floats, ...]:
        """In the order that objective_kernels names, with places counted in reference scans."""
        time, axis, step = self.sample.time, self.reference.time, self.reference.step

        def places(at: Floats) -> Floats:
            table = self.genes.table(at) / step
            table[0] -= axis[0] / step
            return table

        checks = np.linspace(time[0], time[-1], _LANES * max(_FEWEST_CHECKS, self.dimension))
        half = self.sample.step / 2
        slopes = np.hstack([places(checks + half) - places(checks - half), places(checks)])
        sample, window = self.sample.values, 0
        if self.measure == "correlation":
            sample = sample - sample.mean(axis=1, keepdims=True)
            sample = sample / (np.linalg.norm(sample) or 1)
        elif self.measure == "wcc":
            window = measures.WCC_WIDTH
            boxed = np.array([measures.window_sums(row, window) for row in sample])
            sample = np.array([np.convolve(row, np.ones(window), "valid") for row in boxed])
            sample = sample / (np.linalg.norm(boxed) or 1)
        reference = np.pad(self.reference.values, ((0, 0), (0, 2 * _LANES)), mode="edge")
        worst = np.abs(sample).max() + np.abs(reference).max() if self.measure == "rmse" else 2.0
        overlap = np.mean((checks >= axis[0]) & (checks <= axis[-1]))
        least_slope = LEAST_SLOPE * self.sample.step / step
        limits = np.array([len(time), len(axis) - 1, least_slope, overlap / 2, worst, window])
        padding = ((0, 0), (0, -len(time) % _LANES))
        if self._is_simple:
            # Differences over a third of the run, scaled down, lose no digits to cancellation.
            wide = max(1, len(time) // (3 * _LANES))
            a, b, c = (
                places(time[:_LANES] + i * wide * _LANES * self.sample.step) for i in range(3)
            )
            bend = (a - 2 * b + c) / wide**2
            basis = np.hstack([a, (b - a) / wide - (wide - 1) / 2 * bend, bend])
        else:
            basis = np.pad(places(time), padding, mode="edge")
        return basis, slopes, reference, np.pad(sample, padding), limits

    def warp(self, genome: Floats) -> Warp:
        return Warp.through(self.sample.time, self.genes(genome, self.sample.time))

    def measures(self, genome: Floats) -> dict[str, float]:
        time = self.sample.time
        aligned_time = self.genes(genome, time)
        unmoved = np.interp(time, self.reference.time, self.reference.values.sum(axis=0))
        result = {
            "initial_similarity": measures.initial_similarity(self.sample.values.sum(0), unmoved),
            "mean_shift": float(np.abs(aligned_time - time).mean()),
        }
        if self.truth is not None:
            error = float(np.abs(aligned_time - self.truth).mean())
            result |= {"warp_error": error, "warp_error_scans": error / self.sample.step}
        return result

    def picture(self, genome: Floats) -> Picture:
        time, values = self.sample.time, self.sample.values.sum(axis=0)
        curves = [
            Curve("reference", self.reference.time, self.reference.values.sum(axis=0)),
            Curve("sample", time, values, "dashed"),
            Curve("aligned sample", self.genes(genome, time), values),
        ]
        return Picture(self.axis_name, "scaled intensity", curves)
