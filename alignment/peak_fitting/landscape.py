"""A stretch of signal as something to be fitted: its weights, its limits and the fitness."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from alignment.peak_fitting.descent_kernel import curves_of, descend
from alignment.peak_fitting.model import LEFT, PLAIN, POSITION, RIGHT
from sweeps.plugin import Floats

NARROWEST = 0.8  # σ in steps of the axis; the points say nothing about a narrower flank
BLUNTEST, LONGEST_TAIL = -1.0, 5.0  # limits of a flank's tail, as `model` defines it
_DEEPEST = 0.05  # of the signal's range, by which the baseline may lie under it
_TOLERANCE = 2e-4  # a relative gain in χ² too small to change a count
# Ratios that a separation still gives: of a peak's two flanks, and of neighbours' widths.
_USUAL_FLANKS, _USUAL_WIDTHS = 2.5, 1.8
# In facing σ: nearer peaks sit on each other, and further ones may differ in width.
_ON_TOP, _APART = 0.6, 2.5
# In prices of a peak. A wrong place tells more of a patch than an odd shape does.
_COST_OF_ON_TOP, _COST_OF_PLACE, _COST_OF_SHAPE = 8, 4, 0.7
BASELINE_QUANTILE = 0.1  # a baseline starts at this quantile, which peaks seldom reach down to


@dataclass(frozen=True)
class Solution:
    """A chromosome: the baseline at x = -1, 0 and 1, and any number of peaks by position."""

    kind: int
    baseline: Floats
    peaks: Floats
    residual: Floats  # times the weights
    chi_square: float
    fitness: float

    @property
    def genes(self) -> Floats:
        return np.concatenate([self.baseline, self.peaks.ravel()])

    def curves_at(self, x: Floats) -> Floats:
        """A row for each peak."""
        return curves_of(self.peaks, self.kind, x)

    def baseline_at(self, x: Floats) -> Floats:
        first, middle, last = self.baseline
        return middle + x * (last - first) / 2 + x * x * ((first + last) / 2 - middle)


class Landscape:
    """`x` runs from about -1 to 1. `kind` is the peaks' shape, and `price` a peak's, in χ²."""

    def __init__(
        self,
        x: Floats,
        y: Floats,
        variance: Floats,
        kind: int,
        widest: float,
        price: float,
    ) -> None:
        self.data = np.array([x, y, variance**-0.5])
        self.x, self.y, self.weights = self.data
        self.kind, self.widest, self.price = kind, widest, price
        self.size = size = max(kind, PLAIN)
        # Otherwise broad peaks and a sagging baseline can grow together without end.
        self.deepest = y.min() - _DEEPEST * np.ptp(y)
        self.ends = float(x[0]), float(x[-1])
        self.step = float(np.median(np.diff(x)))
        narrowest = min(NARROWEST * self.step, widest)
        self.lower = np.array([x[0], 0, narrowest, narrowest, BLUNTEST, BLUNTEST])[:size]
        self.upper = np.array([x[-1], np.inf, widest, widest, LONGEST_TAIL, LONGEST_TAIL])[:size]

    def shaped(self, peaks: Floats) -> Floats:
        """A copy within the limits, with tails added or dropped."""
        fitting = np.zeros((len(peaks), self.size))
        fitting[:, : peaks.shape[1]] = peaks[:, : self.size]
        return fitting.clip(self.lower, self.upper)

    def descend(
        self,
        baseline: Floats,
        peaks: Floats,
        *,
        tolerance: float = _TOLERANCE,
        limits: tuple[Floats, Floats] | None = None,
    ) -> Solution:
        """The nearest least-squares optimum. `limits` replace the usual ones, peak by peak."""
        genes = np.concatenate([baseline, self.shaped(peaks).ravel()])
        box = np.empty((2, len(genes)))
        box[0, :3], box[1, :3] = self.deepest, np.inf
        for row, limit in zip(box, limits or (self.lower, self.upper), strict=True):
            row[3:].reshape(-1, self.size)[:] = limit
        genes = genes.clip(*box)
        chi_square, residual = descend(genes, self.kind, box[0], box[1], self.data, tolerance, 0.0)
        peaks = genes[3:].reshape(-1, self.size)
        peaks = peaks[peaks[:, POSITION].argsort()]
        return Solution(
            self.kind, genes[:3], peaks, residual, chi_square, chi_square + self._cost(peaks)
        )

    def _cost(self, peaks: Floats) -> float:
        """Peaks cost more if they are unlike what a separation gives.

        A very lopsided one is usually a step in the baseline, and one at the very edge a bend in
        it. One that sits on top of another, or overlaps one of a very different width, usually
        mends that peak's shape.
        """
        rows = peaks[:, :PLAIN].tolist()
        first, last = self.ends
        misshapen = sum(_beyond(left / right, _USUAL_FLANKS) for _, _, left, right in rows)
        misplaced: float = sum(
            at - left / 2 < first or at + right / 2 > last for at, _, left, right in rows
        )
        for one, other in pairwise(rows):
            apart = (other[POSITION] - one[POSITION]) / (one[RIGHT] + other[LEFT])
            widths = (one[LEFT] + one[RIGHT]) / (other[LEFT] + other[RIGHT])
            misplaced += _COST_OF_ON_TOP * max(_ON_TOP - apart, 0) ** 2
            misshapen += min(max(_APART - apart, 0), 1) * _beyond(widths, _USUAL_WIDTHS)
        return self.price * (len(rows) + _COST_OF_PLACE * misplaced + _COST_OF_SHAPE * misshapen)

    def strengths(self, peaks: Floats) -> Floats:
        """Roughly the χ² that each peak explains."""
        position, amplitude, left, right = peaks[:, :PLAIN].T
        height = amplitude * np.interp(position, self.x, self.weights)
        return height**2 * (left + right) / self.step


def _beyond(ratio: float, usual: float) -> float:
    return max(abs(math.log(ratio)) - math.log(usual), 0) ** 2
