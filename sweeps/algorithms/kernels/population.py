"""Steps that all engines share: copying, clipping, and ordering without allocation."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweeps.algorithms.kernels.randomness import State, uniform
from sweeps.compiled import inlined, kernel, lanes
from sweeps.compiled.jit import either
from sweeps.problems.base import Floats, Objective

Indices = NDArray[np.int64]
_LONG = 32  # genes


class Box(NamedTuple):
    """The limits that are enforced (infinite if unconstrained), and each gene's nominal range."""

    lower: Floats
    upper: Floats
    span: Floats


def box_of(objective: Objective) -> Box:
    span = objective.upper - objective.lower
    if objective.constrained:
        return Box(objective.lower.copy(), objective.upper.copy(), span)
    return Box(np.full_like(span, -np.inf), np.full_like(span, np.inf), span)


def empty_rows(count: int, genes: int) -> Floats:
    """Long ones start on a cache line, since a block that straddles two takes twice as long."""
    if genes < _LONG:
        return np.empty((count, genes))
    room = np.empty(count * genes + lanes.WIDTH)
    return room[-room.ctypes.data % 64 // 8 :][: count * genes].reshape(count, genes)


@inlined
def clip(value: float, box: Box, gene: int) -> float:
    return min(max(value, box.lower[gene]), box.upper[gene])


@inlined
def copy_row(source: Floats, row: int, target: Floats, place: int) -> None:
    old, new, last = source[np.uint64(row)], target[np.uint64(place)], source.shape[1] - lanes.WIDTH
    if last < 0:
        for gene in range(len(old)):
            new[gene] = old[gene]
        return
    gene = 0
    while gene < last:
        lanes.store(new, gene, lanes.load(old, gene))
        gene += lanes.WIDTH
    lanes.store(new, last, lanes.load(old, last))  # overlaps, rather than leave a remainder


@inlined
def fittest(fitness: Floats) -> int:
    best, lowest = 0, fitness[0]
    for i in range(1, len(fitness)):
        if fitness[i] < lowest:
            best, lowest = i, fitness[i]
    return best


@inlined
def sift_down(heap: Indices, fitness: Floats, place: int) -> None:
    """Restore a heap of indices, worst first, after the entry at `place` has improved."""
    u = np.uint64
    moving, size = heap[u(place)], len(heap)
    value = fitness[u(moving)]
    while 2 * place + 1 < size:
        child = 2 * place + 1
        left, right = heap[u(child)], heap[u(min(child + 1, size - 1))]
        is_right = fitness[u(right)] > fitness[u(left)]
        if max(fitness[u(left)], fitness[u(right)]) <= value:
            break
        heap[u(place)], place = either(is_right, right, left), child + is_right
    heap[u(place)] = moving


@kernel(allocates=False)
def build_heap(heap: Indices, fitness: Floats) -> None:
    for i in range(len(heap)):
        heap[i] = i
    for place in range(len(heap) // 2 - 1, -1, -1):
        sift_down(heap, fitness, place)


@kernel(allocates=False)
def sort_best_first(order: Indices, fitness: Floats) -> None:
    build_heap(order, fitness)
    for end in range(len(order) - 1, 0, -1):
        order[0], order[end] = order[end], order[0]
        sift_down(order[:end], fitness, 0)


@kernel(allocates=False)
def build_tree(tree: Indices, fitness: Floats) -> None:
    """A knock-out for the worst, who ends at `tree[1]`. It is twice as long as the population."""
    for i in range(len(fitness)):
        tree[len(fitness) + i] = i
    for node in range(len(fitness) - 1, 0, -1):
        left, right = tree[2 * node], tree[2 * node + 1]
        tree[node] = either(fitness[right] > fitness[left], right, left)


@inlined
def mend_tree(tree: Indices, fitness: Floats, changed: int) -> None:
    """After one fitness has changed. This is quicker than a heap, since its path is known."""
    u = np.uint64
    node, worst, highest = len(fitness) + changed, changed, fitness[u(changed)]
    while node > 1:
        rival = tree[u(node ^ 1)]
        worst = either(fitness[u(rival)] > highest, rival, worst)
        highest, node = max(highest, fitness[u(rival)]), node >> 1
        tree[u(node)] = worst


@inlined
def replace_worst(
    genomes: Floats, fitness: Floats, tree: Indices, source: Floats, row: int, value: float
) -> None:
    copy_row(source, row, genomes, tree[1])
    fitness[np.uint64(tree[1])] = value
    mend_tree(tree, fitness, tree[1])


@kernel(allocates=False)
def keep_best(
    genomes: Floats, fitness: Floats, tree: Indices, children: Floats, child_fitness: Floats
) -> None:
    """Add the children and drop as many of the worst. A tie goes to the child."""
    for child in range(len(child_fitness)):
        if child_fitness[child] <= fitness[np.uint64(tree[1])]:
            replace_worst(genomes, fitness, tree, children, child, child_fitness[child])


@kernel(allocates=False)
def any_outside(genomes: Floats, lower: Floats, upper: Floats) -> bool:
    inside = True
    for genome in genomes:
        for gene in range(len(genome)):
            inside &= (lower[gene] <= genome[gene]) & (genome[gene] <= upper[gene])
    return not inside


@kernel(allocates=False)
def scatter(rng: State, lower: Floats, upper: Floats, genomes: Floats) -> None:
    """What `Objective.initial_population` draws."""
    for genome in genomes:
        for gene in range(len(genome)):
            low, high = lower[gene], upper[gene]
            genome[gene] = min(low + (high - low) * uniform(rng), high)
