"""The RMSE of Valdés's model (eq. 4), eight points at a time.

A peak is added only where it matters. On an even grid each flank is stepped outwards by two
multiplications instead of an exp: with g(d) = exp(-(d/s)²) and d in grid steps, the ratio
g(d + 8) / g(d) itself changes by the constant factor exp(-128/s²) from one block to the next.
"""

import math
from typing import Any

import numpy as np

from sweeps.compiled import Kernel, floats, inlined, kernel, lanes, objective_kernel
from sweeps.compiled.lanes import WIDTH
from sweeps.problems.base import Floats

_REACH = 5.5  # in σ: beyond it a peak is under 1e-13 of its height
_FULL_REACH = 26.0  # under 1e-293
# The short cuts err by about 1e-13 of the heights. Below this share of them, the RMSE could be
# off by 1e-9, so it is computed again without short cuts.
_TRUSTED_SHARE = 1e-4
_NARROW = 1.5  # σ in grid steps, under which stepping saves nothing and could underflow
_RESTART = 64  # blocks; rounding in the recurrence grows with their square
_TINY_SIGMA = 1e-150  # stands for σ = 0, a spike at the position itself


def rmse_kernel(x: Floats, y: Floats, *, origin: float = 0.0, scale: float = 1.0) -> Kernel:
    """For genomes a, b, c, then position, amplitude, σ left and σ right of each peak.

    `x` ascends. The baseline is a·u² + b·u + c, with u = (x - origin) / scale.
    """
    count = len(x)
    step = (x[-1] - x[0]) / max(count - 1, 1)
    is_even = np.abs(x - x[0] - step * np.arange(count)).max() <= 2e-12 * step
    grid = [count, 1 / step if is_even and step else 0.0]
    return Kernel(_rmse, grid, *map(_in_blocks, (x, (x - origin) / scale, y, y)))


def _in_blocks(values: Floats) -> Floats:
    """A copy that starts on a cache line and is padded with its last value to whole blocks."""
    size = -(-len(values) // WIDTH) * WIDTH
    room = np.full(size + WIDTH, values[-1], np.float64)
    start = -room.ctypes.data % 64 // 8
    room[start : start + len(values)] = values
    return room[start : start + size]


@inlined
def _subtract_baseline(genome: Floats, u: Floats, y: Floats, residual: Floats) -> None:
    a, b, c = -genome[0], -genome[1], genome[2]
    for i in range(0, len(y), WIDTH):
        at = lanes.load(u, i)
        lanes.store(residual, i, lanes.fma(lanes.fma(a, at, b), at, lanes.load(y, i) - c))


@inlined
def _root_mean_square(residual: Floats, count: float) -> float:
    last = len(residual) - WIDTH
    tail = lanes.where_less(lanes.ramp(), count - last, lanes.load(residual, last), 0.0)
    squares, others = tail * tail, lanes.splat(0.0)
    for i in range(0, last, WIDTH):
        values = lanes.load(residual, i)
        squares, others = others, lanes.fma(values, values, squares)  # two sums hide the latency
    return math.sqrt(lanes.total(squares + others) / count)


@inlined
def _first_block_reaching(x: Floats, limit: float) -> int:
    low, high = 0, len(x) // WIDTH
    while low < high:
        middle = (low + high) >> 1
        if x[middle * WIDTH + WIDTH - 1] < limit:
            low = middle + 1
        else:
            high = middle
    return low * WIDTH


@kernel(allocates=False)
def _directly(genome: Floats, x: Floats, residual: Floats, reach: float) -> None:
    """Subtract the peaks, with an exp for every point within `reach` σ."""
    for gene in range(3, len(genome), 4):
        position, height = genome[gene], genome[gene + 1]
        left, right = (
            max(abs(genome[gene + 2]), _TINY_SIGMA),
            max(abs(genome[gene + 3]), _TINY_SIGMA),
        )
        i, end = _first_block_reaching(x, position - reach * left), position + reach * right
        while i < len(x) and x[i] <= end:
            offset = lanes.load(x, i) - position
            z = offset * lanes.where_less(0.0, offset, 1 / right, 1 / left)
            shape = lanes.where_less(z * z, reach * reach, lanes.exp(0.0 - z * z), 0.0)
            lanes.store(residual, i, lanes.fma(-height, shape, lanes.load(residual, i)))
            i += WIDTH


@inlined
def _step_along_flank(
    residual: Floats,
    x: Floats,
    per_step: float,
    position: float,
    height: float,
    sigma: float,
    side: int,
) -> None:
    """Subtract one flank: `side` is -1 for the left, which owns the apex, and 1 for the right."""
    centre, width = (position - x[0]) * per_step, sigma * per_step
    end = centre + side * (_REACH * width + 1e-6)
    top = len(residual) - 1.0
    if max(centre, end) < 0 or min(centre, end) > top:
        return
    i = int(min(max(centre, 0.0), top)) & -WIDTH
    blocks = abs((int(min(max(end, 0.0), top)) & -WIDTH) - i) // WIDTH + 1
    while blocks > 0:
        # Offsets come from x itself, so that the apex falls on the side that the formula says.
        offset = lanes.load(x, i) - position
        if width < _NARROW:
            z, stretch = offset * (1 / max(sigma, _TINY_SIGMA)), 1
            value = lanes.where_less(z * z, 36.0, lanes.exp(0.0 - z * z), 0.0) * height
            ratio = change = value
        else:
            rate, stretch = -1 / (width * width), min(blocks, _RESTART)
            distance = (lanes.ramp() + (i - centre)) * side
            value = lanes.exp(distance * distance * rate) * height
            ratio = lanes.exp(lanes.fma(distance, 2.0 * WIDTH, WIDTH * WIDTH) * rate)
            change = lanes.exp(lanes.splat(2.0 * WIDTH * WIDTH * rate))
        if side > 0:
            own = lanes.where_less(0.0, offset, value, 0.0)
        else:
            own = lanes.where_less(0.0, offset, 0.0, value)
        lanes.store(residual, i, lanes.load(residual, i) - own)
        for _ in range(stretch - 1):
            i += side * WIDTH
            value *= ratio
            ratio *= change
            lanes.store(residual, i, lanes.load(residual, i) - value)
        i += side * WIDTH
        blocks -= stretch


@objective_kernel
def _rmse(genomes: Floats, fitness: Floats, data: Any) -> None:
    count, per_step = floats(data, 0)[0], floats(data, 0)[1]
    x, u, y, residual = floats(data, 1), floats(data, 2), floats(data, 3), floats(data, 4)
    for row in range(len(genomes)):
        genome = genomes[row]
        heights = places = 0.0
        for gene in range(3, len(genome), 4):
            heights += abs(genome[gene + 1])
            places += abs(genome[gene]) + abs(genome[gene + 2]) + abs(genome[gene + 3])
        if not math.isfinite(heights + places):
            fitness[row] = math.nan
            continue
        _subtract_baseline(genome, u, y, residual)
        if 0 < places * per_step < 1e100:
            for gene in range(3, len(genome), 4):
                position, height = genome[gene], genome[gene + 1]
                _step_along_flank(
                    residual, x, per_step, position, height, abs(genome[gene + 2]), -1
                )
                _step_along_flank(residual, x, per_step, position, height, abs(genome[gene + 3]), 1)
        else:
            _directly(genome, x, residual, _REACH)
        fitness[row] = _root_mean_square(residual, count)
        if not fitness[row] > _TRUSTED_SHARE * heights:
            _subtract_baseline(genome, u, y, residual)
            _directly(genome, x, residual, _FULL_REACH)
            fitness[row] = _root_mean_square(residual, count)
