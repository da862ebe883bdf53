"""How the GA picks a parent."""

from typing import NamedTuple

import numpy as np

from sweeps.algorithms.kernels.population import fittest
from sweeps.algorithms.kernels.randomness import State, below, uniform
from sweeps.compiled import inlined, kernel
from sweeps.compiled.jit import either
from sweeps.problems.base import Floats

RANK, ROULETTE, TOURNAMENT, UNIFORM, BEST, ROULETTE_TOURNAMENT = range(6)
_HUGE = 1e300  # beyond this, sums of scores could overflow


class ParentChoice(NamedTuple):
    method: int
    tournament_size: int
    pressure: float
    scaling_multiplier: float


@kernel(allocates=False)
def fill_wheel(wheel: Floats, fitness: Floats, multiplier: float) -> None:
    """Cumulative roulette weights under GAlib's linear scaling.

    Negative scores are shifted so that the lowest is 0. Infinite scores get no share, unless
    the best score is infinite: then those equal to it share the wheel.
    """
    lowest, highest, total, count = fitness[0], -_HUGE, 0.0, 0
    for value in fitness:
        lowest = min(lowest, value)
        if value < _HUGE:
            highest, total, count = max(highest, value), total + value, count + 1
    shift = min(lowest, 0.0)
    mean, low, high = total / max(count, 1) - shift, lowest - shift, highest - shift
    graded = abs(lowest) < _HUGE and low < mean < high
    slope = min((multiplier - 1) * mean / (high - mean), mean / (mean - low)) if graded else 0.0
    running = 0.0
    for i in range(len(fitness)):
        if abs(lowest) >= _HUGE:
            running += fitness[i] == lowest
        elif fitness[i] < _HUGE:
            # f'max + f'min - f', with f' = mean + slope (f - mean)
            weight = mean + slope * (high + low - mean - (fitness[i] - shift))
            running += max(weight, 0.0) if graded else 1.0
        wheel[i] = running


@inlined
def _spin(rng: State, wheel: Floats) -> int:
    point = uniform(rng) * wheel[len(wheel) - 1]
    first, size = 0, len(wheel)
    while size > 1:  # a bisection with no branch to mispredict
        half = size >> 1
        first = either(wheel[np.uint64(first + half - 1)] <= point, first + half, first)
        size -= half
    return first


@inlined
def _better(fitness: Floats, a: int, b: int) -> int:
    return either(fitness[np.uint64(b)] < fitness[np.uint64(a)], b, a)


@inlined
def _by_rank(rng: State, fitness: Floats, pressure: float) -> int:
    # Taking the better of two distinct individuals with probability pressure / 2 is linear
    # ranking exactly, and needs no sort.
    a = below(rng, len(fitness))
    b = below(rng, len(fitness) - 1)
    b += int(b >= a)
    better = _better(fitness, a, b)
    worse = a + b - better
    upset = (uniform(rng) >= pressure / 2) & (fitness[np.uint64(worse)] < np.inf)
    return either(upset, worse, better)


@kernel(allocates=False)
def select(
    rng: State, selection: ParentChoice, fitness: Floats, wheel: Floats, parents: np.ndarray
) -> None:
    """Fill `parents` with independent draws. `wheel` is scratch."""
    method = selection.method
    if method in (ROULETTE, ROULETTE_TOURNAMENT):
        fill_wheel(wheel, fitness, selection.scaling_multiplier)
    best = fittest(fitness) if method == BEST else 0
    for i in range(len(parents)):
        if method == RANK:
            chosen = _by_rank(rng, fitness, selection.pressure)
        elif method == ROULETTE:
            chosen = _spin(rng, wheel)
        elif method == ROULETTE_TOURNAMENT:
            chosen = _better(fitness, _spin(rng, wheel), _spin(rng, wheel))
        elif method == BEST:
            chosen = best
        else:
            chosen = below(rng, len(fitness))
            for _ in range(selection.tournament_size - 1 if method == TOURNAMENT else 0):
                chosen = _better(fitness, chosen, below(rng, len(fitness)))
        parents[i] = chosen
