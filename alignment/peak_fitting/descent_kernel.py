"""Bounded Levenberg-Marquardt for a baseline and peaks (see `model` for the shape).

The first three genes are the baseline's values at x = -1, 0 and 1, so that bounds can hold it up.
A search descends from hundreds of starts, so this is compiled, and each peak's derivatives are
computed and multiplied only where the peak is not zero.
"""

import math

import numpy as np
from numpy.typing import NDArray

from alignment.peak_fitting.model import EMG, PLAIN
from sweeps.compiled import kernel
from sweeps.plugin import Floats

_REACH = 20.0  # in the exponent: 2e-9 of the height
_LEAST_SKEW = 0.05  # τ over the SD; with less, an EMG is a Gaussian and its formula overflows
# Weak priors, in χ². They settle only what the data leave open, as where peaks nearly coincide.
_TAIL_STIFFNESS = 3.0  # for a tail of 1
_WIDTH_STIFFNESS = 4.0  # for a σ that is e times the typical one
_EMG_REACH = 6.3  # in SDs, where a Gaussian's exponent is about `_REACH`
# Approximations in the skew that keep an EMG's apex and height near its genes. They only ease the
# descent: the shape and its area are exact for any values. The last is twice the first, for slopes.
_EMG_LAG, _EMG_SPREAD, _EMG_LAG_SLOPE = 0.62, 0.42, 1.24
# Marquardt's damping rises a little faster after a bad step than it falls after a good one.
_FIRST_DAMPING, _DAMPING_RISE, _DAMPING_FALL = 1e-2, 6, 5
_LEAST_DAMPING, _MOST_DAMPING = 1e-10, 1e8  # beyond these it changes nothing, or leaves no step
_FREE_DAMPING = 5e-3  # with more, a small gain may show a short step and not the optimum
# The most steps are the first over the root of the tolerance: 42 in a search, and never over 600.
_STEPS, _FINEST_TOLERANCE = 0.6, 1e-6


@kernel(allocates=False)
def _count_up_to(x: Floats, limit: float) -> int:
    low, high = 0, len(x)
    while low < high:
        middle = (low + high) >> 1
        if x[middle] <= limit:
            low = middle + 1
        else:
            high = middle
    return low


@kernel(allocates=False)
def _typical_log_sigma(genes: Floats, size: int) -> float:
    total = 0.0
    for at in range(3, len(genes), size):
        total += math.log(genes[at + 2] * genes[at + 3])
    return total / (2 * ((len(genes) - 3) // size))


@kernel(allocates=False)
def _linearise_emg(
    genes: Floats, at: int, data: Floats, residual: Floats, slopes: Floats, spans: NDArray
) -> None:
    """An exponentially modified Gaussian, whose genes mean roughly what a plain peak's do."""
    x, weights = data[0], data[2]
    height, left, right = genes[at + 1], genes[at + 2], genes[at + 3]
    deviation, skew = left / math.sqrt(2), max(0.5 * (right / left) ** 2, _LEAST_SKEW)
    tau, lag, spread = (
        skew * deviation,
        _EMG_LAG * math.log(1 + 2 * skew),
        1 + _EMG_SPREAD * skew**2,
    )
    centre, scale = genes[at] - lag * deviation, math.sqrt(spread)
    first = _count_up_to(x, centre - _EMG_REACH * deviation)
    last = _count_up_to(x, centre + max(_EMG_REACH * deviation + tau, _REACH * tau))
    for gene in range(at, at + 4):
        spans[gene, 0], spans[gene, 1] = first, last
    for i in range(first, last):
        z = (x[i] - centre) / deviation
        bell = scale * weights[i] * math.exp(-z * z / 2)
        shape = math.exp((0.5 / skew - z) / skew) * math.erfc((1 / skew - z) / math.sqrt(2))
        shape *= scale * weights[i] * math.sqrt(math.pi / 2) / skew
        by_z = (bell - shape) / skew
        by_skew = by_z * (1 / skew**2 + _EMG_LAG_SLOPE / (1 + 2 * skew))
        by_skew += shape * ((z - skew) / skew**2 + _EMG_SPREAD * skew / spread)
        by_ratio = 2 * skew * height * by_skew if skew > _LEAST_SKEW else 0.0
        residual[i] -= height * shape
        slopes[at, i], slopes[at + 1, i] = -height * by_z / deviation, shape
        slopes[at + 2, i] = -(height * by_z * (z - lag) + by_ratio) / left
        slopes[at + 3, i] = by_ratio / right


@kernel(allocates=False)
def _linearise(
    genes: Floats, kind: int, data: Floats, residual: Floats, slopes: Floats, spans: NDArray
) -> float:
    """Fill in the weighted residual and each gene's slopes within its span; return χ²."""
    x, y, weights, size = data[0], data[1], data[2], max(kind, PLAIN)
    for i in range(len(x)):
        slopes[0, i] = x[i] * (x[i] - 1) / 2 * weights[i]
        slopes[1, i] = (1 - x[i] * x[i]) * weights[i]
        slopes[2, i] = x[i] * (x[i] + 1) / 2 * weights[i]
        baseline = genes[0] * slopes[0, i] + genes[1] * slopes[1, i] + genes[2] * slopes[2, i]
        residual[i] = y[i] * weights[i] - baseline
    for gene in range(3):
        spans[gene, 0], spans[gene, 1] = 0, len(x)
    misfit, typical = 0.0, _typical_log_sigma(genes, size)
    for at in range(3, len(genes), size):
        position, height = genes[at], genes[at + 1]
        if kind == EMG:
            _linearise_emg(genes, at, data, residual, slopes, spans)
            for gene in range(at + 2, at + 4):
                misfit += _WIDTH_STIFFNESS * (math.log(genes[gene]) - typical) ** 2
            continue
        apex = _count_up_to(x, position)
        for side in range(2):
            sign, sigma = 2.0 * side - 1.0, genes[at + 2 + side]
            tail = genes[at + 4 + side] if size > 4 else 0.0
            long, blunt = max(tail, 0.0), min(tail, 0.0)
            edge = _count_up_to(x, position + sign * sigma * math.sqrt(_REACH + long * _REACH**2))
            first, last = min(apex, edge), max(apex, edge)
            spans[at, side] = spans[at + 1, side] = edge
            for gene in range(at + 2 + side, at + size, 2):
                spans[gene, 0], spans[gene, 1] = first, last
            for i in range(first, last):
                z = abs(x[i] - position) / sigma
                if long > 0:
                    root = math.sqrt(1 + 4 * long * z * z)
                    exponent = 2 * z * z / (1 + root)
                    by_z, by_tail = 2 * z / root, exponent * exponent / root
                else:
                    exponent = z * z * (1 - blunt * z)
                    by_z, by_tail = z * (2 - 3 * blunt * z), z * z * z
                shape = math.exp(-exponent) * weights[i]
                fall = height * shape * by_z / sigma
                residual[i] -= height * shape
                slopes[at, i], slopes[at + 1, i] = sign * fall, shape
                slopes[at + 2 + side, i] = fall * z
                if size > 4:
                    slopes[at + 4 + side, i] = height * shape * by_tail
            misfit += (
                _TAIL_STIFFNESS * tail**2 + _WIDTH_STIFFNESS * (math.log(sigma) - typical) ** 2
            )
    for i in range(len(x)):
        misfit += residual[i] * residual[i]
    return misfit


@kernel(reorder=True, allocates=False)
def _dot(a: Floats, b: Floats, first: int, last: int) -> float:
    total = 0.0
    for i in range(first, last):
        total += a[np.uint64(i)] * b[np.uint64(i)]
    return total


@kernel(allocates=False)
def _solve(normal: Floats, gradient: Floats, damping: float, factor: Floats, step: Floats) -> None:
    """By Cholesky's method. A gene with no curvature stays where it is."""
    for i in range(len(step)):
        for j in range(i):
            factor[i, j] = (normal[i, j] - _dot(factor[i], factor[j], 0, j)) * factor[j, j]
        pivot = normal[i, i] * (1 + damping) - _dot(factor[i], factor[i], 0, i)
        factor[i, i] = 1 / math.sqrt(pivot) if pivot > 1e-200 else 0.0  # kept as its inverse
        step[i] = (gradient[i] - _dot(factor[i], step, 0, i)) * factor[i, i]
    for i in range(len(step) - 1, -1, -1):
        step[i] *= factor[i, i]
        for j in range(i):
            step[j] -= factor[i, j] * step[i]


@kernel(allocates=False)
def _unlikeness(genes: Floats, size: int) -> float:
    """The squared differences between each peak's tails and those of the one before."""
    total = 0.0
    for i in range(3 + size, len(genes)):
        if (i - 3) % size >= 4:
            total += (genes[i] - genes[i - size]) ** 2
    return total


@kernel
def descend(
    genes: Floats,
    kind: int,
    lower: Floats,
    upper: Floats,
    data: Floats,
    tolerance: float,
    kinship: float,
) -> tuple[float, Floats]:
    """Improve `genes` in place until χ² falls by less than the share `tolerance`.

    `kind` is the peaks' shape. The rows of `data` are x, y and the weights, which are
    1 / SD. Neighbours with unlike tails cost `kinship` times the squared difference.
    Returns χ² and the weighted residual.
    """
    count, points, size = len(genes), data.shape[1], max(kind, PLAIN)
    residual, slopes = np.empty(points), np.empty((count, points))
    spans = np.empty((count, 2), np.int64)
    normal, factor = np.empty((count, count)), np.empty((count, count))
    gradient, step, trial = np.empty(count), np.empty(count), np.empty(count)
    misfit, damping = _linearise(genes, kind, data, residual, slopes, spans), _FIRST_DAMPING
    misfit += kinship * _unlikeness(genes, size)
    for _ in range(int(_STEPS / math.sqrt(max(tolerance, _FINEST_TOLERANCE)))):
        typical = _typical_log_sigma(genes, size)
        for i in range(count):
            gradient[i] = _dot(slopes[i], residual, spans[i, 0], spans[i, 1])
            for j in range(i + 1):
                first, last = max(spans[i, 0], spans[j, 0]), min(spans[i, 1], spans[j, 1])
                normal[i, j] = _dot(slopes[i], slopes[j], first, last)
            if i >= 3 and (i - 3) % size >= 4:
                gradient[i] -= _TAIL_STIFFNESS * genes[i]
                normal[i, i] += _TAIL_STIFFNESS
                for j in (i - size, i + size):
                    if 3 <= j < count:
                        gradient[i] -= kinship * (genes[i] - genes[j])
                        normal[i, i] += kinship
                        normal[i, j] -= kinship  # only the lower triangle is read
            elif i >= 3 and (i - 3) % size >= 2:
                gradient[i] -= _WIDTH_STIFFNESS * (math.log(genes[i]) - typical) / genes[i]
                normal[i, i] += _WIDTH_STIFFNESS / genes[i] ** 2
            if genes[i] <= lower[i] if gradient[i] < 0 else genes[i] >= upper[i]:
                normal[i, i] = 0.0
        gain = 0.0
        while damping < _MOST_DAMPING:
            _solve(normal, gradient, damping, factor, step)
            for i in range(count):
                trial[i] = min(max(genes[i] + step[i], lower[i]), upper[i])
            gain = misfit - _linearise(trial, kind, data, residual, slopes, spans)
            gain -= kinship * _unlikeness(trial, size)
            if gain >= 0:
                break
            damping *= _DAMPING_RISE
        if not gain >= 0:
            break
        for i in range(count):
            genes[i] = trial[i]
        misfit -= gain
        if gain <= tolerance * misfit and (damping < _FREE_DAMPING or gain == 0):
            break
        damping = max(damping / _DAMPING_FALL, _LEAST_DAMPING)
    return _linearise(genes, kind, data, residual, slopes, spans), residual


def slopes_of(genes: Floats, kind: int, x: Floats) -> Floats:
    """The model's derivative by each gene (rows) at each x."""
    slopes, spans = np.zeros((len(genes), len(x))), np.empty((len(genes), 2), np.int64)
    _linearise(genes, kind, np.array([x, x, np.ones(len(x))]), np.empty(len(x)), slopes, spans)
    return slopes


def curves_of(peaks: Floats, kind: int, x: Floats) -> Floats:
    """A row for each peak."""
    genes = np.concatenate([np.zeros(3), peaks.ravel()])
    return slopes_of(genes, kind, x)[4 :: peaks.shape[1]] * peaks[:, 1:2]


def emg_area(height: float, left: float, right: float) -> float:
    skew = max(0.5 * (right / left) ** 2, _LEAST_SKEW)
    return height * left * math.sqrt(math.pi * (1 + _EMG_SPREAD * skew**2))
