"""The dynamic programme of correlation optimised warping."""

from typing import Any

import numpy as np

from sweeps.compiled import kernel, lanes
from sweeps.compiled.lanes import WIDTH, fma, load, splat, store

_COST_OF_OFFSET = 1e-9  # per point: it only breaks ties, in favour of no shift
_ROUNDING = 1e-12  # a smaller gain in the sum of correlations is a tie
_CONSTANT = 1e-24  # a sum of squares that is only rounding


@kernel
def best_offsets(
    reference: Any, sample: Any, borders: Any, slack: int, band: int, ends: int
) -> Any:
    """The sample's offset at each of the reference's borders, and the sum of correlations.

    Offsets are at most `ends` at both ends, at most `band`, and change by at most `slack` per
    segment. `sample` has `ends` more values than `reference` on each side, then WIDTH + 1 more.
    """
    segments, last = len(borders) - 1, len(reference) - 1
    score = np.full((segments + 1, 2 * band + 1), -np.inf)
    stretch_to = np.zeros((segments + 1, 2 * band + 1), np.int64)
    for offset in range(-ends, ends + 1):
        score[0, band + offset] = -_COST_OF_OFFSET * abs(offset)
    target, correlations = np.empty(len(reference)), np.empty(2 * band + 1 + WIDTH)
    for segment in range(segments):
        start, length = borders[segment], borders[segment + 1] - borders[segment]
        _standardise(reference[start : start + length + 1], target)
        before = min(band, ends + segment * slack)
        after = min(band, ends + (segments - segment - 1) * slack)
        for turn in range(2 * slack + 1):
            stretch = (turn + 1) // 2 * (1 if turn % 2 else -1)  # on a tie, the least wins
            low = max(-before, -after - stretch, -ends - start)
            high = min(before, after - stretch, ends + last - start - length - stretch)
            count = high - low + 1
            _correlate(target, length, sample, ends + start + low, stretch, count, correlations)
            for index in range(count):
                at = band + low + index
                total = score[segment, at] + correlations[index]
                if total > score[segment + 1, at + stretch] + _ROUNDING:
                    score[segment + 1, at + stretch] = total
                    stretch_to[segment + 1, at + stretch] = stretch
    offsets = np.zeros(segments + 1, np.int64)
    for turn in range(2 * ends + 1):
        offset = (turn + 1) // 2 * (1 if turn % 2 else -1)
        if score[segments, band + offset] > score[segments, band + offsets[-1]] + _ROUNDING:
            offsets[-1] = offset
    for border in range(segments, 0, -1):
        offsets[border - 1] = offsets[border] - stretch_to[border, band + offsets[border]]
    return offsets, score[segments, band + offsets[-1]]


@kernel(allocates=False)
def _standardise(values: Any, target: Any) -> None:
    """Mean 0 and norm 1, or all zeros for a constant segment."""
    mean, squares = 0.0, 0.0
    for value in values:
        mean += (value - values[0]) / len(values)
    for index in range(len(values)):
        target[index] = values[index] - values[0] - mean
        squares += target[index] ** 2
    for index in range(len(values)):
        target[index] *= squares**-0.5 if squares > 0 else 0.0


@kernel(allocates=False)
def _correlate(
    target: Any, length: int, sample: Any, first: int, stretch: int, count: int, out: Any
) -> None:
    """The correlation of `target` with the stretched segment at each of `count` starts.

    Neighbouring starts share their interpolation weights, so eight are done at once.
    """
    pace = (length + stretch) / length
    for block in range(0, count, WIDTH):
        origin = load(sample, first + block)  # taken off, so that a baseline cancels no digits
        total, squares, product = splat(0.0), splat(0.0), splat(0.0)
        for point in range(length + 1):
            whole = int(point * pace)
            left = load(sample, first + block + whole)
            right = load(sample, first + block + whole + 1)
            value = fma(right - left, point * pace - whole, left - origin)
            total += value
            squares = fma(value, value, squares)
            product = fma(value, target[point], product)
        spread = squares - total * total / (length + 1)
        store(out, block, product)
        for lane in range(WIDTH):
            variance = lanes.lane(spread, lane)
            out[block + lane] *= 1 / np.sqrt(variance) if variance > _CONSTANT else 0.0
