"""The fitness of a set of shifts: non-negative least squares from tables, then a distance."""

import math
from typing import Any

import numpy as np

from alignment.nmr.tables import Tables
from sweeps.compiled import Kernel, floats, inlined, integers, kernel, objective_kernel
from sweeps.plugin import Floats

# The items of the kernel's data.
SETTINGS, GROUPS, SQUARES, DATA_PRODUCTS, PAIRS, PAIR_PRODUCTS, PATTERNS, OBSERVED = range(8)
FIXED, AMOUNTS, POSITIONS, GRAM, RIGHT, ACTIVE, CHOSEN, FACTOR, WORK, RESIDUAL = range(8, 18)
# The columns of GROUPS.
TARGET, REACH, START, DATA_ORIGIN, PATTERN_ORIGIN, LENGTH = range(6)
COLUMNS = 6

_RIDGE = 1e-11  # parts targets whose patterns coincide
_CHANCES = 3  # whole exchanges that may fail to help before only one target is exchanged
_STEPS_PER_TARGET = 50  # only a guard, in case rounding makes the pivoting cycle
_ROUNDING = 1e-13  # a relative pull no larger than this does not bring a target in


def bind(tables: Tables, fixed: Floats, *, step: float, scale: float, functional: bool) -> Kernel:
    """A kernel for genes in ppm, `step` apart. `fixed` is NaN for each target that is free."""
    count = len(fixed)
    lengths = np.array([len(values) for values in tables.patterns])
    sizes = 2 * tables.reach + 1
    origins = np.cumsum(sizes) - sizes, np.cumsum(lengths) - lengths
    groups = np.column_stack([tables.target_of, tables.reach, tables.starts, *origins, lengths])
    return Kernel(
        distance,
        np.array([1 / step, scale, functional, tables.observed @ tables.observed]),
        *(groups, tables.squares, np.concatenate(tables.data_products)),
        *(tables.pairs, tables.pair_products, np.concatenate(tables.patterns), tables.observed),
        *(fixed, np.zeros(count), np.zeros(len(groups), int), np.zeros(count**2), np.zeros(count)),
        *(np.zeros(count, int), np.zeros(count, int), np.zeros(count**2), np.zeros(2 * count)),
        np.zeros(len(tables.observed) + 2),
    )


@inlined
def _normal_equations(genome: Floats, data: Any) -> None:
    groups, positions = integers(data, GROUPS), integers(data, POSITIONS)
    gram, right = floats(data, GRAM), floats(data, RIGHT)
    count, per_ppm = len(right), floats(data, SETTINGS)[0]
    for cell in range(len(gram)):
        gram[cell] = 0.0
    for target in range(count):
        right[target] = 0.0
    for group in range(len(positions)):
        row = COLUMNS * group
        target, reach = groups[row + TARGET], groups[row + REACH]
        place = genome[group] * per_ppm + reach + 0.5
        positions[group] = int(min(place, 2.0 * reach)) if place > 0 else 0
        right[target] += floats(data, DATA_PRODUCTS)[groups[row + DATA_ORIGIN] + positions[group]]
        gram[target * count + target] += floats(data, SQUARES)[group]
    pairs, products = integers(data, PAIRS), floats(data, PAIR_PRODUCTS)
    for pair in range(0, len(pairs), 3):
        a, b = np.uint64(pairs[pair]), np.uint64(pairs[pair + 1])
        product = products[np.uint64(pairs[pair + 2] + positions[a] - positions[b])]
        first, second = groups[np.uint64(COLUMNS) * a], groups[np.uint64(COLUMNS) * b]
        gram[np.uint64(first * count + second)] += product
        gram[np.uint64(second * count + first)] += product


@inlined
def _dot(a: Floats, a_start: int, b: Floats, b_start: int, length: int) -> float:
    total = 0.0
    for k in range(length):
        total += a[np.uint64(a_start + k)] * b[np.uint64(b_start + k)]
    return total


@inlined
def _solve_active(data: Any) -> None:
    """Least squares in the active targets, by Cholesky; the others are fixed or zero."""
    gram, right, fixed = floats(data, GRAM), floats(data, RIGHT), floats(data, FIXED)
    amounts, factor, work = floats(data, AMOUNTS), floats(data, FACTOR), floats(data, WORK)
    active, chosen = integers(data, ACTIVE), integers(data, CHOSEN)
    count, size, any_fixed = len(right), 0, False
    for target in range(count):
        amounts[target] = fixed[target] if fixed[target] > 0 else 0.0
        any_fixed |= fixed[target] > 0
        chosen[size] = target
        size += active[target]
    # Column by column, so that the products within one do not wait for each other.
    for j in range(size):
        row, own = chosen[j] * count, j * count
        diagonal = gram[row + chosen[j]]
        pivot = max(diagonal - _dot(factor, own, factor, own, j), 0.0) + _RIDGE * diagonal
        inverse = work[count + j] = 1 / math.sqrt(pivot)
        rest = right[chosen[j]] - (_dot(gram, row, amounts, 0, count) if any_fixed else 0.0)
        work[j] = (rest - _dot(factor, own, work, 0, j)) * inverse
        for i in range(j + 1, size):
            known = _dot(factor, i * count, factor, own, j)
            factor[np.uint64(i * count + j)] = (gram[np.uint64(row + chosen[i])] - known) * inverse
    for j in range(size - 1, -1, -1):
        amount = amounts[chosen[j]] = work[j] * work[count + j]
        for i in range(j):
            work[i] -= factor[np.uint64(j * count + i)] * amount


@inlined
def _non_negative_least_squares(data: Any) -> None:
    """Block principal pivoting (Júdice and Pires 1994), from the last genome's active set.

    The answer is solved afresh from the final set, so the start changes only the time it takes.
    """
    gram, right, fixed = floats(data, GRAM), floats(data, RIGHT), floats(data, FIXED)
    amounts, active, wrong = floats(data, AMOUNTS), integers(data, ACTIVE), integers(data, CHOSEN)
    count = len(right)
    fewest, chances = count + 1, _CHANCES
    for _ in range(_STEPS_PER_TARGET * count):
        _solve_active(data)
        found = 0
        for target in range(count):
            if active[target]:
                misplaced = amounts[target] < 0
            else:
                pull = right[target] - _dot(gram, target * count, amounts, 0, count)
                misplaced = math.isnan(fixed[target]) and pull > _ROUNDING * abs(right[target])
            wrong[found] = target
            found += misplaced
        if found == 0:
            return
        chances = _CHANCES if found < fewest else chances - 1
        fewest = min(fewest, found)
        # Exchanging all at once can cycle; exchanging only the last cannot.
        for index in range(0 if chances >= 0 else found - 1, found):
            active[wrong[index]] ^= 1
    for target in range(count):
        amounts[target] = max(amounts[target], 0.0)


@inlined
def _fill_residual(data: Any) -> None:
    groups, positions = integers(data, GROUPS), integers(data, POSITIONS)
    observed, residual = floats(data, OBSERVED), floats(data, RESIDUAL)
    patterns = floats(data, PATTERNS)
    for point in range(len(observed)):
        residual[point + 1] = observed[point]
    for group in range(len(positions)):
        row = COLUMNS * group
        amount = floats(data, AMOUNTS)[groups[row + TARGET]]
        start, origin = 1 + groups[row + START] + positions[group], groups[row + PATTERN_ORIGIN]
        if amount > 0:
            for k in range(groups[row + LENGTH]):
                residual[np.uint64(start + k)] -= amount * patterns[np.uint64(origin + k)]


@kernel(reorder=True, allocates=False)
def functional_square(padded: Floats) -> float:
    """The square of the functional norm (eqs. 6 to 8, p = 2, τ = 1), with a zero at each end."""
    total = 0.0
    for k in range(len(padded) - 2):
        size, sign = abs(padded[k + 1]), math.copysign(1.0, padded[k + 1])
        # A neighbour across zero shortens the triangle on its side; any other leaves it whole.
        left = size + max(-sign * padded[k], 0.0)
        right = size + max(-sign * padded[k + 2], 0.0)
        area = 0.5 * size * size * (left + right) / (left * right + 1e-300)
        total += area * area
    return total


@objective_kernel(reorder=True)
def distance(genomes: Floats, fitness: Floats, data: Any) -> None:
    settings, amounts = floats(data, SETTINGS), floats(data, AMOUNTS)
    gram, right, count = floats(data, GRAM), floats(data, RIGHT), len(amounts)
    for row in range(len(fitness)):
        _normal_equations(genomes[row], data)
        _non_negative_least_squares(data)
        if settings[2]:
            _fill_residual(data)
            square = functional_square(floats(data, RESIDUAL))
        else:
            square = settings[3]
            for target in range(count):
                fitted = _dot(gram, target * count, amounts, 0, count)
                square += amounts[target] * (fitted - 2 * right[target])
        fitness[row] = settings[1] * math.sqrt(max(square, 0.0))
