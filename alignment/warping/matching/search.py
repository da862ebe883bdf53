"""The global search: first guesses by tracking and by evolution, polished and compared."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial import Polynomial

import sweeps
from alignment.warping.matching.drift import shapes, splines
from alignment.warping.matching.pairs import Indices, Pairs, normal_density
from alignment.warping.matching.polish import HOPELESS, Matching, polish
from sweeps.plugin import Floats, Objective

if TYPE_CHECKING:
    from sweeps.compiled import Kernel

# Drifts that tracking expects, as (size, length) in shares of the run.
_EXPECTED_DRIFTS = ((0.002, 0.3), (0.015, 0.2), (0.1, 0.7), (0.06, 0.3), (0.06, 0.17), (0.04, 0.1))
# Tracking's effort: more of each finds more matchings, and costs time in proportion.
_TRACKED_PEAKS, _BEAM_WIDTH, _POLISHED_GUESSES = 50, 200, 4
_MANY_PEAKS = 30  # with fewer, tracking tries the ways to slip
# Shares of the pairs that are forgotten in turn; the ends go wrong most often.
_STRETCHES = ((0, 0.3), (0.7, 1), (0, 0.15), (0.85, 1), (0.2, 0.5), (0.5, 0.8), (0, 0.5), (0.5, 1))
# Coarse to fine: the stiffness of the drift, and how far a pair may miss it, in peak widths.
_LEVELS = ((2.0, 6.0), (0.6, 3.0), (0.3, 1.5), (0.2, 0.7))
# Evolution's effort, and the share of the run by which a gene of 1 shifts it.
_EVOLVED_PEAKS, _POPULATION, _GENERATIONS, _DRIFT_SIZE = 150, 60, 100, 0.08
_FEWEST_PAIRS = 5  # fewer say too little of a trend to start again from
# A trend is too sure of itself, so its errors are widened; only its leading shapes are tracked, for
# speed.
_LOOSENING, _MOST_SHAPES = 1.5, 12
_LEAST_SCATTER = 0.05  # in the pair's widths, however exact the pairs so far
_SAME_AGAIN = 0.6  # of a stretch's pairs; if tracking finds these again and no other, they stand
# Of the largest variance; lesser shapes of a drift would cost time and hardly move a guess.
_TRACKED_SHAPES, _EVOLVED_SHAPES = 1e-5, 1e-4
# Scatters to track with, in peak widths: of replicates, and unlike samples.
_TIGHT, _LOOSE = 0.15, 0.8
_SAME_GUESS = 0.8  # of its pairs; a guess that shares more with a better one is not polished
_GRID = 50  # places that carry a drift from one level to the next: about one to each spline
_NARROWEST = 0.001  # of the run: the least peak width assumed, which bounds the table of support
_GENE_RANGE = 3.0  # genes are N(0, 1) factors, so this takes in nearly all drifts
_SUPPORT_STEPS = 7  # to each side of a pair's shift: 3.5 tolerances, where it is down to 0.2 %
_SLIGHT, _LARGE = 0.02, 1.5  # variations of a start, in genes: from refining it to forgetting it
_PRIOR = 0.5  # times a gene's square: minus the log density of N(0, 1)


def best_matching(pairs: Pairs, seed: int = 0) -> Matching:
    """The matching with the most evidence among those that the two searches lead to."""
    found: list[Matching] = []
    for guesses in (tracked_guesses(pairs), evolved_guesses(pairs, found, seed)):
        for chosen, scatter in guesses:
            found.append(polish(pairs, chosen, scatter, leader=found[0] if found else None))
            found.sort(key=lambda matching: -matching.evidence)
    return straightened(pairs, reconsidered(pairs, found[0]))


def straightened(pairs: Pairs, best: Matching) -> Matching:
    """Start again from the line and the parabola through the pairs.

    Among evenly spaced peaks a stretch can slip by one, which takes a bend that these lack.
    Heights have no say in the new start, since they may be what misled the old one.
    """
    for degree in (1, 2):
        if (
            not pairs.one_trace
            or len(pairs.place) < _MANY_PEAKS
            or len(best.chosen) < _FEWEST_PAIRS
        ):
            break
        curve = Polynomial.fit(
            pairs.place[pairs.own[best.chosen]], pairs.shift[best.chosen], degree
        )
        miss = pairs.shift - curve(pairs.place)[pairs.own]
        density = normal_density(miss, pairs.variance + pairs.sigma**2)
        guess = pairs.best_of_each(density / pairs.crowding - 1)
        rival = polish(pairs, guess, pairs.sigma / 2)
        best = max(best, rival, key=lambda matching: matching.evidence)
    return best


def reconsidered(pairs: Pairs, best: Matching) -> Matching:
    """Forget the pairs in one stretch at a time, and track into it again from the rest.

    A stretch that went wrong, most often an end, is otherwise held in place by its own pairs.
    """
    from alignment.warping.matching.search_kernels import track

    basis = splines(pairs.place)
    for start, stop in _STRETCHES:
        if len(best.chosen) < _FEWEST_PAIRS:
            break
        judged, used = best.pairs, pairs.own[best.chosen]
        places = np.concatenate([[-1.0], np.sort(pairs.place[used])[1:-1], [2.0]])
        low, high = np.quantile(places, [start, stop], method="nearest")
        inside = (pairs.place >= low) & (pairs.place <= high)
        outside = ~inside[used]
        kept = best.chosen[outside]
        drift = best.trend(outside)
        tallest = np.flatnonzero(inside & (np.diff(pairs.first) > 0))[:_TRACKED_PEAKS]
        left, sizes, _ = np.linalg.svd(drift.root, full_matrices=False)
        rows = basis @ (_LOOSENING * left * sizes)[:, :_MOST_SHAPES]
        order = tallest[np.argsort(drift.variance(basis[tallest]), kind="stable")]
        miss = pairs.shift - (basis @ drift.weights)[pairs.own]
        odds = 2 * judged.odds(best.chosen) * ~np.isin(pairs.other, pairs.other[kept])
        variance = judged.variance + best.scatter**2 + (_LEAST_SCATTER * pairs.breadth) ** 2
        found = track(order, rows, pairs.first, pairs.other, miss, variance, odds, _BEAM_WIDTH)[1]
        found = found[found >= 0]
        if (
            not np.isin(found, best.chosen).all()
            or len(found) < _SAME_AGAIN * np.isin(used, tallest).sum()
        ):
            rival = polish(pairs, np.sort(np.concatenate([kept, found])), best.scatter, leader=best)
            best = max(best, rival, key=lambda matching: matching.evidence)
    return best


def tracked_guesses(pairs: Pairs) -> Iterator[tuple[Indices, float]]:
    """Follow the tallest peaks along the run, for several sizes of drift and scatter."""
    from alignment.warping.matching.search_kernels import track

    tallest = pairs.leaders(_TRACKED_PEAKS)
    forward = tallest[np.argsort(pairs.place[tallest])]
    basis, odds = splines(pairs.place), 2 * pairs.odds()
    found = []
    for size, length in _EXPECTED_DRIFTS:
        rows = basis @ (size * shapes(length, tolerance=_TRACKED_SHAPES))
        for scatter in (_TIGHT * pairs.sigma, _LOOSE * pairs.sigma):
            candidates = (pairs.first, pairs.other, pairs.shift, pairs.variance + scatter**2, odds)
            for order in (tallest, forward, forward[::-1].copy()):
                score, chosen = track(order, rows, *candidates, _BEAM_WIDTH)
                found.append((score, np.sort(chosen[chosen >= 0]), scatter))
    given: list[Indices] = []
    found.sort(key=lambda guess: -guess[0])
    for score, chosen, scatter in found:
        if score < found[0][0] - HOPELESS:
            return
        if not any(np.isin(chosen, earlier).sum() > _SAME_GUESS * len(chosen) for earlier in given):
            given.append(chosen)
            yield chosen, scatter
        if len(given) == _POLISHED_GUESSES:
            return


def evolved_guesses(
    pairs: Pairs, known: list[Matching], seed: int
) -> Iterator[tuple[Indices, float]]:
    """Evolve ever more flexible drifts under ever tighter tolerances, each from the last.

    The drifts of the `known` matchings join the last population.
    """
    grid = np.linspace(0, 1, _GRID)
    algorithm = sweeps.DE(strategy="shade", population_size=_POPULATION, generations=_GENERATIONS)
    odds = pairs.odds()
    curves = [np.zeros_like(grid)]
    for level, (length, widths) in enumerate(_LEVELS):
        family = _DRIFT_SIZE * shapes(length, tolerance=_EVOLVED_SHAPES)
        if level == len(_LEVELS) - 1:
            curves += [matching.drift(grid) for matching in known]
        on_grid = splines(grid) @ family
        starts = np.linalg.lstsq(on_grid, np.transpose(curves))[0].T.astype(np.float64)
        tolerance = max(widths * pairs.sigma, widths * _NARROWEST)
        objective = _Support(pairs, odds, family, tolerance, starts)
        genome = np.asarray(sweeps.minimize(objective, algorithm, seed=seed).best_genome)
        curves.append(on_grid @ genome)
        miss = pairs.shift - (splines(pairs.place) @ family @ genome)[pairs.own]
        if level % 2:
            density = normal_density(miss, pairs.variance + tolerance**2)
            yield pairs.best_of_each(odds * density - 1), tolerance / 2


class _Support(Objective):
    """The log odds that a drift gets from the pairs near it. A gene is the factor of one shape."""

    def __init__(
        self, pairs: Pairs, odds: Floats, family: Floats, tolerance: float, starts: Floats
    ):
        genes = family.shape[1]
        super().__init__(
            np.full(genes, -_GENE_RANGE), np.full(genes, _GENE_RANGE), constrained=False
        )
        self.starts = starts
        peaks = pairs.leaders(_EVOLVED_PEAKS)
        step = tolerance / 2
        half = int(pairs.limit / step) + _SUPPORT_STEPS + 1
        used = np.flatnonzero(np.isin(pairs.own, peaks))
        columns = np.rint(pairs.shift[used, None] / step).astype(np.int64) + np.arange(
            -_SUPPORT_STEPS, _SUPPORT_STEPS + 1
        )
        support = normal_density(columns * step - pairs.shift[used, None], tolerance**2)
        self.table = np.zeros((len(peaks), 2 * half + 1))
        rows = np.searchsorted(peaks, pairs.own[used])[:, None]
        np.add.at(self.table, (rows, columns + half), 2 * odds[used, None] * support)
        np.log1p(self.table, out=self.table)
        self.basis = (splines(pairs.place[peaks]) @ family / step).T

    def initial_population(self, rng: np.random.Generator, size: int) -> Floats:
        """The best drifts so far, variations of them from slight to large, and random ones."""
        parents = self.starts[np.arange(size) % len(self.starts)]
        spread = np.geomspace(_SLIGHT, _LARGE, size)[:, None]
        spread[: len(self.starts)] = 0
        return parents + spread * rng.standard_normal((size, self.dimension))

    def kernel(self) -> Kernel:
        from alignment.warping.matching.search_kernels import lost_support
        from sweeps.compiled import Kernel

        stiffness = np.full(self.dimension, _PRIOR)
        return Kernel(lost_support, self.basis, self.table, stiffness, np.empty(len(self.table)))
