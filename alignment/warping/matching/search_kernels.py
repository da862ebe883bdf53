"""Compiled parts of the search for a first matching."""

from typing import Any

import numpy as np

from sweeps.compiled import floats, kernel, objective_kernel

_CHILDREN = 40  # room for each hypothesis, on average; further children are dropped
_FURTHEST_MISS = 12  # in variances: 3.5 deviations, which one true pair in 2,000 exceeds
# Hypotheses further behind in log odds are dropped, and the cut is found to 0.02 of those.
_BEAM_DEPTH, _BISECTIONS = 20, 10


@objective_kernel(reorder=True)
def lost_support(genomes: Any, fitness: Any, data: Any) -> None:
    """Minus the support that each peak gives to its shift, read from a peak × shift table."""
    basis, table, stiffness = floats(data, 0), floats(data, 1), floats(data, 2)
    place = floats(data, 3)
    peaks, genes = len(place), genomes.shape[1]
    columns = len(table) // peaks
    for row in range(len(genomes)):
        for peak in range(peaks):
            place[peak] = (columns - 1) / 2
        total = 0.0
        for gene in range(genes):
            value = genomes[row, gene]
            total += stiffness[gene] * value * value
            shape = basis[gene * peaks : (gene + 1) * peaks]
            for peak in range(peaks):
                place[peak] += value * shape[peak]
        for peak in range(peaks):
            if 0 <= place[peak] < columns - 1:
                column = int(place[peak])
                left, right = table[peak * columns + column], table[peak * columns + column + 1]
                total -= left + (place[peak] - column) * (right - left)
        fitness[row] = total


@kernel(reorder=True)
def track(
    order: Any, basis: Any, first: Any, other: Any, shift: Any, variance: Any, odds: Any, width: int
) -> Any:
    """Beam search over the peaks in `order`; each hypothesis has a Kalman filter of the drift.

    Returns the best hypothesis's log odds and its pair for each step, or -1.
    """
    size = basis.shape[1]
    score, mean = np.zeros(width), np.zeros((width, size))
    covariance = np.zeros((width, size * size))
    for k in range(size):
        covariance[0, k * size + k] = 1.0
    history = np.full((width, len(order)), -1)
    next_mean, next_covariance = np.empty_like(mean), np.empty_like(covariance)
    next_history = np.empty_like(history)
    gain, expected, doubt = np.empty((width, size)), np.empty(width), np.empty(width)
    most = _CHILDREN * width
    child_score = np.empty(most)
    child_parent, child_pair = np.empty(most, np.int64), np.empty(most, np.int64)
    alive = 1
    for step in range(len(order)):
        peak = order[step]
        for parent in range(alive):
            child_score[parent], child_parent[parent], child_pair[parent] = (
                score[parent],
                parent,
                -1,
            )
        children = alive
        for parent in range(alive):
            centre, spread = 0.0, 0.0
            for k in range(size):
                total = 0.0
                for m in range(size):
                    total += covariance[parent, k * size + m] * basis[peak, m]
                gain[parent, k] = total
                centre += mean[parent, k] * basis[peak, k]
                spread += total * basis[peak, k]
            expected[parent], doubt[parent] = centre, max(spread, 0.0)
            for pair in range(first[peak], first[peak + 1]):
                wide = doubt[parent] + variance[pair]
                miss = (shift[pair] - centre) ** 2 / wide
                if miss > _FURTHEST_MISS or children == most:
                    continue
                taken = False
                for earlier in range(step):
                    used = history[parent, earlier]
                    taken |= used >= 0 and other[used] == other[pair]
                if not taken:
                    reward = np.log(odds[pair] / np.sqrt(2 * np.pi * wide)) - 0.5 * miss
                    child_score[children] = score[parent] + reward
                    child_parent[children], child_pair[children] = parent, pair
                    children += 1
        cut = _cut(child_score, children, width)
        alive = 0
        for child in range(children):
            if child_score[child] < cut or alive == width:
                continue
            parent, pair = child_parent[child], child_pair[child]
            weight, miss = 0.0, 0.0
            if pair >= 0:
                weight = 1 / (doubt[parent] + variance[pair])
                miss = shift[pair] - expected[parent]
            for k in range(size):
                pull = weight * gain[parent, k]
                next_mean[alive, k] = mean[parent, k] + pull * miss
                for m in range(size):
                    at = k * size + m
                    next_covariance[alive, at] = covariance[parent, at] - pull * gain[parent, m]
            for earlier in range(step):
                next_history[alive, earlier] = history[parent, earlier]
            next_history[alive, step], score[alive] = pair, child_score[child]
            alive += 1
        mean, next_mean = next_mean, mean
        covariance, next_covariance = next_covariance, covariance
        history, next_history = next_history, history
    best = 0
    for hypothesis in range(alive):
        if score[hypothesis] > score[best]:
            best = hypothesis
    return score[best], history[best]


@kernel(allocates=False, reorder=True)
def _cut(scores: Any, count: int, width: int) -> float:
    """A score that at most `width` reach, by bisection: cheaper than a sort, also to compile."""
    high = -np.inf
    for index in range(count):
        high = max(high, scores[index])
    low = high - _BEAM_DEPTH
    for _ in range(_BISECTIONS):
        middle, reached = (low + high) / 2, 0
        for index in range(count):
            reached += scores[index] >= middle
        if reached > width:
            low = middle
        else:
            high = middle
    return high
