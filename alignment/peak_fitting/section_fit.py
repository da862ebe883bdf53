"""Peaks and a quadratic baseline fitted together to one section, on an axis from -1 to 1."""

from typing import NamedTuple

import numpy as np

from alignment.noise import Noise, block_means
from alignment.peak_fitting.counting import BASELINE_POINTS, Stretch, explain
from alignment.peak_fitting.descent_kernel import curves_of
from alignment.peak_fitting.evolution import evolve
from alignment.peak_fitting.landscape import BASELINE_QUANTILE, Landscape, Solution
from alignment.peak_fitting.maxima_kernel import APEX, BEFORE, HEIGHT
from alignment.peak_fitting.model import (
    AMPLITUDE,
    EMG,
    HALF_HEIGHT,
    PLAIN,
    POSITION,
    SIGMAS,
    TAILED,
    peak_curve,
)
from alignment.peak_fitting.peak import LIMITS, Peak, crossings, outline_of
from alignment.peak_fitting.polish import area_errors, areas, polish
from alignment.peak_fitting.residuals import grows_with_signal
from alignment.peak_fitting.sections import Section
from sweeps.plugin import Floats

_POINTS_PER_SIGMA = 5  # denser points are averaged for the search, though not for the polish
# For the search: averaging leaves enough to show the noise, and few enough to be quick.
_FEWEST_POINTS, _MOST_POINTS = 150, 1500
# Of the points; with less bare baseline, ripple may be crowded small peaks.
_BARE_SHARE = 0.3
_OPEN = 0.5  # of a peak's height
_MOST_POLISHED = 20_000  # points; more are averaged, which bounds the time of the polish
_WIDEST = 4  # times the widest peak in sight; much wider ones would only compete with the baseline
_BASE_PRICE = 11  # in χ², for a peak's four parameters, before the signal's length counts
_EMG_MISFIT = 1e-3  # of the height: so small an error that the priors hardly bend the nearest row
# A count that was asked for must be met, so its search starts more often and goes on longer.
_STARTS, _ASKED_EFFORT = 3, 2


class Modelled(NamedTuple):
    """A section's peaks, and the baseline at its `points`."""

    points: slice
    peaks: list[Peak]
    baseline: Floats


class SectionFit:
    def __init__(self, x: Floats, y: Floats, section: Section, noise: Noise) -> None:
        self.points, maxima = section
        first, last = x[self.points][[0, -1]]
        self.origin, self.scale = (first + last) / 2, (last - first) / 2
        self.offset, self.unit = y[self.points].min(), max(np.ptp(y[self.points]), noise.deviation)
        self.x = (x[self.points] - self.origin) / self.scale
        self.y = (y[self.points] - self.offset) / self.unit
        noise = noise.scaled(1 / self.unit)
        places = maxima[:, APEX, None] + maxima[:, BEFORE:] * [-1, 1] / HALF_HEIGHT
        centres = self.x[maxima[:, APEX].astype(int) - self.points.start]
        sigmas = np.abs(
            np.interp(places - self.points.start, np.arange(len(self.x)), self.x) - centres[:, None]
        )
        self.guesses = np.c_[centres, maxima[:, HEIGHT] / self.unit, sigmas]
        spare = maxima[:, BEFORE:].mean(axis=1).min(initial=np.inf) / _POINTS_PER_SIGMA
        block = max(1, int(min(spare, len(self.x) / _FEWEST_POINTS)), len(self.x) // _MOST_POINTS)
        widest = min(1.0, _WIDEST * sigmas.mean(axis=1).max()) if len(sigmas) else 1.0
        # Noise has more chances to look like a peak in a longer signal.
        price = _BASE_PRICE + 2 * float(np.log(len(x)))
        averaged = block_means(self.x, block), block_means(self.y, block)
        self.stretch = Stretch(*averaged, noise.averaged(block), widest, price)
        self.white, self.slow = noise.white, noise.ripple**2 * noise.length
        self.is_last = self.points.stop == len(x)

    @property
    def room(self) -> int:
        """How many peaks the points can determine."""
        return max((len(self.stretch.x) - BASELINE_POINTS) // PLAIN, 0)

    def explained(self, rng: np.random.Generator) -> Modelled | None:
        """With as many peaks as leave nothing but noise, if any number does."""
        if not 0 < len(self.guesses) <= self.room:
            return None
        # Without bare baseline, what passed for ripple may be crowded small peaks.
        is_bare = (
            curves_of(self.guesses, PLAIN, self.stretch.x).sum(axis=0) < self.stretch.noise.ripple
        )
        if self.slow and not self.stretch.noise.may_be_white and is_bare.mean() < _BARE_SHARE:
            return None
        best = explain(self.stretch, self.guesses, rng)
        if best is None:
            return None
        variance = self.stretch.variance(best)
        uneven = (
            np.interp(self.x, self.stretch.x, variance) if grows_with_signal(variance) else None
        )
        found = self._polished(best.peaks, best.kind, uneven)
        # A further peak that is still high where the next section begins is a bend of the baseline.
        seams = np.array([0, -1])[[self.points.start > 0, not self.is_last]]
        is_open = any(np.any(one.curve[seams] > _OPEN * one.amplitude) for one in found.peaks)
        return None if is_open and len(found.peaks) > len(self.guesses) else found

    def with_count(self, peaks: list[Peak], count: int, rng: np.random.Generator) -> Modelled:
        """The best `count` peaks, searched from `peaks`."""
        baseline = np.full(3, np.quantile(self.y, BASELINE_QUANTILE))
        start = baseline, self._to_local(peaks)[:, :PLAIN]
        variance = self.stretch.noise.deviation**2
        fits = [
            evolve(
                self.stretch.landscape(variance, kind),
                [start] * _STARTS,
                range(count, count + 1),
                rng,
                effort=_ASKED_EFFORT,
            )
            for kind in (PLAIN, EMG)
        ]
        # A tail can stand in for a faint peak that was asked for, so it must fit clearly better.
        best = min(fits, key=lambda fit: fit.fitness + self.stretch.price * (fit.kind == EMG))
        return self._polished(best.peaks, best.kind)

    def as_in_the_paper(self, peaks: list[Peak], tails: bool) -> Modelled:
        """The least squares of the paper's model for these peaks, with or without `tails`."""
        tailed = self._polished(self._to_local(peaks), TAILED)
        if tails:
            return tailed
        plain = self._polished(self._to_local(peaks), PLAIN)
        for peak, other in zip(plain.peaks, tailed.peaks, strict=True):
            peak.area_with_tails = other.area
        return plain

    def _polished(self, peaks: Floats, kind: int, variance: Floats | None = None) -> Modelled:
        variance = np.full(len(self.x), self.white**2) if variance is None else variance
        block = 1 + len(self.x) // _MOST_POLISHED
        x, y, variance = (block_means(values, block) for values in (self.x, self.y, variance))
        landscape = Landscape(x, y, variance / block, kind, 1.0, 0.0)
        best = polish(landscape, peaks)
        baseline = self.offset + self.unit * best.baseline_at(self.x)
        if not len(peaks):
            return Modelled(self.points, [], baseline)
        sizes = (
            np.c_[
                areas(best.peaks, kind), area_errors(landscape, best, self.slow / variance.mean())
            ]
            * self.unit
            * self.scale
        )
        axis, found = self.x * self.scale + self.origin, []
        for shape, curve, (area, error) in zip(
            self._shapes(best), self.unit * best.curves_at(self.x), sizes, strict=True
        ):
            if kind == EMG and self.is_last:  # what lies past the signal's end was not measured
                area = np.trapezoid(curve, axis)
            elif kind != EMG:  # the kernel's curve ends where it is negligible
                curve = peak_curve(axis, shape)
            outline, limits = outline_of(axis, curve), crossings(axis, curve, LIMITS)
            if kind != EMG:
                outline[-1] = shape[POSITION]
            found.append(Peak(shape, area, error, self.points.start, curve, outline, *limits))
        return Modelled(self.points, found, baseline)

    def _shapes(self, solution: Solution) -> Floats:
        """As tailed rows in the signal's units; an EMG is described by the nearest such row."""
        shapes = np.zeros((len(solution.peaks), TAILED))
        shapes[:, : solution.peaks.shape[1]] = solution.peaks
        if solution.kind == EMG:
            x = self.stretch.x
            for shape, curve in zip(shapes, solution.curves_at(x), strict=True):
                variance = np.full(len(x), (_EMG_MISFIT * shape[AMPLITUDE]) ** 2 + 1e-30)
                landscape = Landscape(x, curve, variance, TAILED, 1.0, 0.0)
                shape[:] = landscape.descend(np.zeros(3), shape[None]).peaks[0]
        shapes[:, :PLAIN] *= self.scale, self.unit, self.scale, self.scale
        shapes[:, POSITION] += self.origin
        return shapes

    def _to_local(self, peaks: list[Peak]) -> Floats:
        shapes = np.array([peak.shape for peak in peaks]).reshape(-1, TAILED)
        shapes[:, POSITION] = (shapes[:, POSITION] - self.origin) / self.scale
        shapes[:, AMPLITUDE] /= self.unit
        shapes[:, SIGMAS] /= self.scale
        return shapes
