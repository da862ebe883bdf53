"""A steady-state GA on chromosomes of variable length, in which every child is polished.

Crossover cuts both parents at one place on the axis, so a child may have more or fewer peaks than
either. Mutations add, split, drop and merge peaks.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d

from alignment.peak_fitting.landscape import Landscape, Solution
from alignment.peak_fitting.model import AMPLITUDE, LEFT, PLAIN, POSITION, RIGHT, SIGMAS
from sweeps.plugin import Floats

_POPULATION = 6  # small, since every child costs a descent
_MOST_CHILDREN = 300  # at an effort of 1
# Children without a gain before it stops; more peaks give more to try.
_PATIENCE, _PATIENCE_PER_PEAK = 6, 8
# Of χ². Less is only a descent that went a little further.
_LEAST_GAIN = 2e-3
_FITTEST_CHANCE = 0.6  # the chance that a parent is the fittest, or else the next, and so on
# Descents to one optimum end within this factor and margin of each other's fitness.
_SAME_FACTOR, _SAME_MARGIN = 1.003, 0.5
# Cumulative chances. Most children change the count, since the descent sees to all else.
_UP_TO_CROSS, _UP_TO_GROW, _UP_TO_SHRINK = 0.15, 0.55, 0.8
_MOVE_CHANCE = 0.7  # of the other children, those that move one peak and do not shake all
_WIDTH_SPREAD = 0.4  # of a new peak's log width about another's; neighbours are about as wide
_WIDEST_FILTER = 40  # points; a wider filter of the residual would cost more than the descent
# Powers of the weights by which places are drawn: the likeliest mostly, but not always.
_PREFER_UNEXPLAINED, _PREFER_WEAK, _PREFER_CLOSE = 4, 0.7, 3
_CLOSE = 0.3  # in facing σ; pairs nearer than this are all about as likely to merge
# A hidden peak is the smaller one, and lies on the flank, this many σ from the top.
_LEAST_SHARE, _MOST_SHARE, _NEAREST, _FURTHEST = 0.05, 0.5, 0.6, 1.8
_SPLIT_HEIGHT = 1.4  # times its share, since the part split off is narrower than the whole was
# In σ, and of log widths: enough to leave an optimum, but not the peak.
_SHAKE_PLACE, _SHAKE_WIDTH = 0.3, 0.2
_SPLIT_OR_MERGE = 0.5  # the chance of these, against adding or dropping a peak; neither is favoured
_FILTER_REACH = 3  # in deviations; the little beyond would only cost time


def evolve(
    landscape: Landscape,
    starts: Sequence[tuple[Floats, Floats]],
    counts: range,
    rng: np.random.Generator,
    *,
    effort: float = 1.0,
) -> Solution:
    """The fittest solution with a number of peaks in `counts`, from baselines and peaks."""
    breeder = _Breeder(landscape, counts, rng)
    population: list[Solution] = []
    for baseline, peaks in starts:
        _admit(population, breeder.within_counts(landscape.descend(baseline, peaks)))
    idle = 0
    for _ in range(round(_MOST_CHILDREN * effort**2)):
        best = population[0]
        if idle >= effort * (_PATIENCE + _PATIENCE_PER_PEAK * len(best.peaks)):
            break
        first, second = (
            population[min(rng.geometric(_FITTEST_CHANCE), len(population)) - 1] for _ in "ab"
        )
        _admit(population, breeder.child(first, second))
        gain = best.fitness - population[0].fitness
        idle = 0 if gain > 1 + _LEAST_GAIN * best.chi_square else idle + 1
    return population[0]


def _admit(population: list[Solution], child: Solution) -> None:
    """Keep the fittest, and of those that have descended to the same optimum only one."""
    kept: list[Solution] = []
    for one in sorted([*population, child], key=lambda solution: solution.fitness):
        if not any(
            len(one.peaks) == len(other.peaks)
            and one.fitness < _SAME_FACTOR * other.fitness + _SAME_MARGIN
            for other in kept
        ):
            kept.append(one)
    population[:] = kept[:_POPULATION]


class _Breeder:
    def __init__(self, landscape: Landscape, counts: range, rng: np.random.Generator) -> None:
        self.landscape, self.counts, self.rng = landscape, counts, rng

    def child(self, parent: Solution, mate: Solution) -> Solution:
        peaks, draw = parent.peaks, self.rng.random()
        if draw < _UP_TO_CROSS and mate is not parent:
            peaks = self._crossed(peaks, mate.peaks)
        elif draw < _UP_TO_GROW and len(peaks) < self.counts[-1]:
            peaks = self._grown(parent, peaks)
        elif draw < _UP_TO_SHRINK and len(peaks) > self.counts[0]:
            peaks = self._shrunk(peaks)
        elif len(peaks) and self.rng.random() < _MOVE_CHANCE:
            peaks = self._grown(parent, self._shrunk(peaks))
        elif len(peaks):
            peaks = self._shaken(peaks)
        return self.within_counts(self.landscape.descend(parent.baseline, peaks))

    def within_counts(self, solution: Solution) -> Solution:
        while len(peaks := solution.peaks) not in self.counts:
            too_few = len(peaks) < self.counts[0]
            peaks = self._grown(solution, peaks) if too_few else self._shrunk(peaks)
            solution = self.landscape.descend(solution.baseline, peaks)
        return solution

    def _crossed(self, left: Floats, right: Floats) -> Floats:
        positions = np.r_[left[:, POSITION], right[:, POSITION]]
        cut = self.rng.uniform(positions.min(), positions.max()) if len(positions) else 0.0
        return np.vstack([left[left[:, POSITION] <= cut], right[right[:, POSITION] > cut]])

    def _grown(self, parent: Solution, peaks: Floats) -> Floats:
        splits = len(peaks) and self.rng.random() < _SPLIT_OR_MERGE
        grow: Callable[[Solution, Floats], Floats] = self._split if splits else self._added
        return grow(parent, peaks)

    def _added(self, parent: Solution, peaks: Floats) -> Floats:
        """A new peak where much is left unexplained."""
        land = self.landscape
        if len(peaks):
            sigma = peaks[self.rng.integers(len(peaks)), SIGMAS].mean()
            sigma *= self.rng.lognormal(0, _WIDTH_SPREAD)
        else:
            sigma = land.step * (land.widest / land.step) ** self.rng.random()
        width = min(sigma / land.step / 2, _WIDEST_FILTER)
        left_over = gaussian_filter1d(parent.residual, width, truncate=_FILTER_REACH)
        at = self._pick(np.maximum(left_over, 0) ** _PREFER_UNEXPLAINED)
        peak = np.zeros(land.size)
        peak[:PLAIN] = land.x[at], 2 * abs(left_over[at]) / land.weights[at], sigma, sigma
        return np.vstack([peaks, peak])

    def _split(self, parent: Solution, peaks: Floats) -> Floats:
        """Two peaks in place of one that fits badly."""
        position, _, left, right = peaks[:, :PLAIN].T
        running = np.r_[0, np.cumsum(parent.residual**2)]
        first, last = np.searchsorted(self.landscape.x, [position - 2 * left, position + 2 * right])
        index = self._pick(((running[last] - running[first]) / (last - first + 1)) ** 2)
        peaks = np.vstack([peaks, peaks[index]])
        kept, new = peaks[index], peaks[-1]
        side, share = self.rng.integers(2), self.rng.uniform(_LEAST_SHARE, _MOST_SHARE)
        shift = (2 * side - 1) * kept[LEFT + side] * self.rng.uniform(_NEAREST, _FURTHEST)
        kept[POSITION] -= share * shift / 2
        new[POSITION] += (1 - share) * shift
        kept[LEFT + side] = new[SIGMAS] = kept[SIGMAS].min() * (1 - share / 2)
        kept[PLAIN:] = new[PLAIN:] = 0
        kept[AMPLITUDE] *= 1 - share / 2
        new[AMPLITUDE] *= _SPLIT_HEIGHT * share
        return peaks

    def _shrunk(self, peaks: Floats) -> Floats:
        if len(peaks) > 1 and self.rng.random() < _SPLIT_OR_MERGE:
            return self._merged(peaks[peaks[:, POSITION].argsort()])
        weakness = (1 + self.landscape.strengths(peaks)) ** -_PREFER_WEAK
        return np.delete(peaks, self._pick(weakness), axis=0)

    def _merged(self, peaks: Floats) -> Floats:
        """One peak in place of two close neighbours, with their area and their spread."""
        distances = np.diff(peaks[:, POSITION]) / (peaks[:-1, RIGHT] + peaks[1:, LEFT])
        index = self._pick((_CLOSE + distances) ** -_PREFER_CLOSE)
        pair = peaks[index : index + 2]
        areas = pair[:, AMPLITUDE] * pair[:, SIGMAS].sum(axis=1) + 1e-300
        merged = areas / areas.sum() @ pair
        apart = areas / areas.sum() @ (pair[:, POSITION] - merged[POSITION]) ** 2
        merged[SIGMAS] = np.sqrt(merged[SIGMAS] ** 2 + apart)
        merged[AMPLITUDE] = areas.sum() / merged[SIGMAS].sum()
        return np.vstack([peaks[:index], merged, peaks[index + 2 :]])

    def _shaken(self, peaks: Floats) -> Floats:
        peaks = peaks.copy()
        peaks[:, POSITION] += self.rng.normal(0, _SHAKE_PLACE * peaks[:, SIGMAS].min(axis=1))
        peaks[:, SIGMAS] = np.median(peaks[:, SIGMAS], axis=0) * self.rng.lognormal(0, _SHAKE_WIDTH)
        peaks[:, PLAIN:] = 0
        return peaks

    def _pick(self, weights: Floats) -> int:
        running = np.cumsum(weights + 1e-300)
        return int(np.searchsorted(running, self.rng.random() * running[-1]))
