"""The RMSE of Valdés's model (eq. 4), eight points at a time.

A peak is added only where it matters. On an even grid each flank is stepped outwards by two
multiplications instead of an exp: with g(d) = exp(-(d/s)²) and d in grid steps, the ratio
g(d + 8) / g(d) itself changes by the constant factor exp(-128/s²) from one block to the next.
"""

import math
from typing import Any

import numpy as np

from alignment.peak_fitting.recent_kernel import empty_memory, holds, remember, slot_of
from sweeps.compiled import Kernel, floats, inlined, integers, kernel, lanes, objective_kernel
from sweeps.compiled.lanes import WIDTH
from sweeps.plugin import Floats

_REACH = 5.5  # in σ: beyond it a peak is under 1e-13 of its height
_FULL_REACH = 26.0  # under 1e-293
# The short cuts err by about 1e-13 of the heights. Below this share of them, the RMSE could be
# off by 1e-9, so it is computed again without short cuts.
_TRUSTED_SHARE = 1e-4
_TINY_SIGMA = 1e-150  # stands for σ = 0, a spike at the position itself
# Limits on σ, in grid steps, for stepping: below, it could underflow; above, rounding, which grows
# with the square of the blocks, would show. A short grid has too few blocks for that.
_NARROWEST, _WIDEST, _SHORT_GRID = 0.75, 400.0, 768
_ANY_WIDTH, _FARTHEST = 1e6, 1e9  # in grid steps: a σ or a position beyond these is not stepped
_PEAKS = 24  # prepared at a time, for as many genomes as they cover

# The record of eight flanks on one side: a set of lanes for each, twice, then a number for each.
_VALUE, _RATIO, _DISTANCE, _CHANGE, _START, _BLOCKS, _RECORD = 0, 64, 128, 136, 144, 152, 160
_DIRECTLY = -1.0  # in place of a number of blocks
# The kernel's data. _SUM is that of a genome's peaks, and is 0 between genomes.
_GRID, _X, _U, _Y, _SUM, _RECORDS, _GENES, _MEMORY, _ROWS, _SLOTS = range(10)
_u = np.uint64  # an unsigned index needs no check for wrapping


def rmse_kernel(
    x: Floats, y: Floats, genes: int, *, origin: float = 0.0, scale: float = 1.0
) -> Kernel:
    """For genomes a, b, c, then position, amplitude, σ left and σ right of each peak.

    `x` ascends. The baseline is a·u² + b·u + c, with u = (x - origin) / scale.
    """
    count = len(x)
    step = (x[-1] - x[0]) / max(count - 1, 1)
    is_even = np.abs(x - x[0] - step * np.arange(count)).max() <= 2e-12 * step
    widest = _ANY_WIDTH if count <= _SHORT_GRID else _WIDEST
    grid = [count, 1 / step if is_even and step else 0.0, widest]
    scratch = np.zeros(count), np.zeros(2 * _PEAKS // WIDTH * _RECORD), np.zeros(4 * _PEAKS)
    arrays = map(_in_blocks, (x, (x - origin) / scale, y, *scratch, empty_memory(genes)))
    return Kernel(_rmse, grid, *arrays, *np.zeros((2, _PEAKS), int))


def _in_blocks(values: Floats) -> Floats:
    """A copy that starts on a cache line and is padded with its last value to whole blocks."""
    size = -(-len(values) // WIDTH) * WIDTH
    room = np.full(size + WIDTH, values[-1], np.float64)
    start = -room.ctypes.data % 64 // 8
    room[start : start + len(values)] = values
    return room[start : start + size]


@inlined
def _take_residual(
    baseline: tuple[float, float, float], u: Floats, y: Floats, peaks: Floats, i: int
) -> Any:
    """Of one block, whose sum of peaks is cleared for the next genome."""
    (a, b, c), at, summed = baseline, lanes.load(u, i), lanes.load(peaks, i)
    residual = lanes.fma(lanes.fma(a, at, b), at, c - lanes.load(y, i)) + summed
    lanes.store(peaks, i, lanes.splat(0.0))
    return residual


@inlined
def _root_mean_square(genome: Floats, data: Any) -> float:
    u, y, peaks = floats(data, _U), floats(data, _Y), floats(data, _SUM)
    count = floats(data, _GRID)[0]
    baseline, last = (genome[0], genome[1], genome[2]), len(y) - WIDTH
    squares, others, i = lanes.splat(0.0), lanes.splat(0.0), 0
    while i < last:
        values = _take_residual(baseline, u, y, peaks, i)
        squares, others = others, lanes.fma(values, values, squares)  # two sums hide the latency
        i += WIDTH
    tail = _take_residual(baseline, u, y, peaks, last)
    tail = lanes.where_less(lanes.ramp(), count - last, tail, 0.0)
    return math.sqrt(lanes.total(lanes.fma(tail, tail, squares) + others) / count)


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
def _add_directly(peak: Floats, x: Floats, peaks: Floats, reach: float) -> None:
    """One peak, with an exp for every point within `reach` σ."""
    position, height = peak[0], peak[1]
    if not math.isfinite(abs(position) + abs(height) + abs(peak[2]) + abs(peak[3])):
        peaks[0] = math.nan
        return
    left, right = max(abs(peak[2]), _TINY_SIGMA), max(abs(peak[3]), _TINY_SIGMA)
    i, end = _first_block_reaching(x, position - reach * left), position + reach * right
    while i < len(x) and x[i] <= end:
        offset = lanes.load(x, i) - position
        z = offset * lanes.where_less(0.0, offset, 1 / right, 1 / left)
        shape = lanes.where_less(z * z, reach * reach, lanes.exp(0.0 - z * z), 0.0)
        lanes.store(peaks, i, lanes.fma(height, shape, lanes.load(peaks, i)))
        i += WIDTH


@kernel(allocates=False)
def _directly(genome: Floats, data: Any) -> float:
    for gene in range(3, len(genome), 4):
        _add_directly(genome[gene:], floats(data, _X), floats(data, _SUM), _FULL_REACH)
    return _root_mean_square(genome, data)


@inlined
def _block_of(point: Any, top: float) -> Any:
    return lanes.floor(lanes.clip(point, 0.0, top) * (1 / WIDTH))


@inlined
def _prepare_side(
    record: Floats, centre: Any, height: Any, width: Any, side: int, top: float
) -> Any:
    """Eight peaks' flanks; returns their numbers of blocks. `side` is -1 for the left ones, which
    own the apex, and 1 for the right."""
    end = centre + side * _REACH * width
    first = _block_of(centre + (side > 0) * 1.0, top)
    distance, rate = first * WIDTH - centre, -1.0 / (width * width)
    lanes.store(record, _DISTANCE, distance)
    lanes.store(record, _START, first * WIDTH)
    lanes.store(record, _CHANGE, lanes.exp_unclipped(rate * (2.0 * WIDTH**2)))

    # The first block is itself stepped through, point by point, for the eight flanks at once.
    stride = 2.0 * side * WIDTH
    value = lanes.exp_unclipped(distance * distance * rate) * height
    step = lanes.exp_unclipped(lanes.fma(distance, 2.0, 1.0) * rate)
    ratio = lanes.exp_unclipped(lanes.fma(distance, stride, WIDTH**2) * rate)
    step_change, ratio_step = lanes.exp_unclipped(2.0 * rate), lanes.exp_unclipped(stride * rate)
    for point in range(WIDTH):
        lanes.store(record, _VALUE + point * WIDTH, value)
        lanes.store(record, _RATIO + point * WIDTH, ratio)
        value, step, ratio = value * step, step * step_change, ratio * ratio_step
    lanes.transpose(record, _VALUE)
    lanes.transpose(record, _RATIO)

    blocks = (_block_of(end, top) - first) * side + 1.0
    low, high = (centre, end) if side > 0 else (end, centre)
    return lanes.where_less(high, 0.0, 0.0, lanes.where_less(top, low, 0.0, blocks))


@inlined
def _prepare_flanks(genomes: Floats, rows: Any, data: Any) -> None:
    grid, x = floats(data, _GRID), floats(data, _X)
    records, genes = floats(data, _RECORDS), floats(data, _GENES)
    origin, per_step, widest, top = x[0], grid[1], grid[2], len(x) - 1.0
    count = 0
    for row in rows:
        genome = genomes[_u(row)]
        for gene in range(3, len(genome), 4):
            for part in range(4):
                genes[_u(part * _PEAKS + count)] = genome[_u(gene + part)]
            count += 1
    for peak in range(0, count, WIDTH):
        centre = (lanes.load(genes, peak) - origin) * per_step
        height = lanes.load(genes, _PEAKS + peak)
        left = lanes.absolute(lanes.load(genes, 2 * _PEAKS + peak)) * per_step
        right = lanes.absolute(lanes.load(genes, 3 * _PEAKS + peak)) * per_step
        at = peak // WIDTH * 2 * _RECORD
        lefts, rights = records[at:], records[at + _RECORD :]
        lanes.store(rights, _BLOCKS, _prepare_side(rights, centre, height, right, 1, top))
        blocks = _prepare_side(lefts, centre, height, left, -1, top)
        blocks = lanes.where_less(_NARROWEST, left, blocks, _DIRECTLY)
        blocks = lanes.where_less(_NARROWEST, right, blocks, _DIRECTLY)
        blocks = lanes.where_less(left + right, widest, blocks, _DIRECTLY)
        blocks = lanes.where_less(lanes.absolute(centre), _FARTHEST, blocks, _DIRECTLY)
        lanes.store(lefts, _BLOCKS, blocks)


@inlined
def _step_along(peaks: Floats, records: Floats, at: int, lane: int, side: int) -> None:
    blocks, i = int(records[_u(at + _BLOCKS + lane)]), int(records[_u(at + _START + lane)])
    if blocks == 0:
        return
    value = lanes.load(records, at + _VALUE + lane * WIDTH)
    ratio = lanes.load(records, at + _RATIO + lane * WIDTH)
    distance = lanes.ramp() + records[_u(at + _DISTANCE + lane)]
    change = records[_u(at + _CHANGE + lane)]
    if side > 0:
        own = lanes.where_less(0.0, distance, value, 0.0)
    else:
        own = lanes.where_less(0.0, distance, 0.0, value)
    lanes.store(peaks, i, lanes.load(peaks, i) + own)
    last = i + (blocks - 1) * side * WIDTH
    while i != last:
        i += side * WIDTH
        value *= ratio
        ratio *= change
        lanes.store(peaks, i, lanes.load(peaks, i) + value)


@inlined
def _error(genome: Floats, data: Any, peak: int, can_step: bool) -> float:
    """`peak` is the first of the genome's prepared peaks."""
    peaks, records, heights = floats(data, _SUM), floats(data, _RECORDS), 0.0
    for gene in range(3, len(genome), 4):
        at, lane = peak // WIDTH * 2 * _RECORD, peak % WIDTH
        if can_step and records[_u(at + _BLOCKS + lane)] != _DIRECTLY:
            _step_along(peaks, records, at, lane, -1)
            _step_along(peaks, records, at + _RECORD, lane, 1)
        else:
            _add_directly(genome[gene:], floats(data, _X), peaks, _REACH)
        heights += abs(genome[_u(gene + 1)])
        peak += 1
    error = _root_mean_square(genome, data)
    return error if error > _TRUSTED_SHARE * heights else _directly(genome, data)


@objective_kernel
def _rmse(genomes: Floats, fitness: Floats, data: Any) -> None:
    memory, rows, slots = floats(data, _MEMORY), integers(data, _ROWS), integers(data, _SLOTS)
    count, row = genomes.shape[1] // 4, 0
    can_step = floats(data, _GRID)[1] > 0 and count <= _PEAKS
    group = _PEAKS // max(count, 1) if can_step else 1
    while row < len(genomes):
        new = 0
        while row < len(genomes) and new < group:
            slot = slot_of(genomes[_u(row)])
            rows[_u(new)], slots[_u(new)], fitness[_u(row)] = row, slot, memory[_u(slot)]
            new += not holds(memory, slot, genomes[_u(row)])
            row += 1
        if can_step:
            _prepare_flanks(genomes, rows[:new], data)
        for place in range(new):
            genome = genomes[_u(rows[place])]
            fitness[_u(rows[place])] = error = _error(genome, data, place * count, can_step)
            remember(memory, slots[place], genome, error)
