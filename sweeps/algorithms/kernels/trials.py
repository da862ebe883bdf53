"""How differential evolution turns a mutant into a trial vector."""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from sweeps.algorithms.kernels.population import Box, clip
from sweeps.algorithms.kernels.randomness import State, below, bits, happens, uniform
from sweeps.compiled import inlined, lanes
from sweeps.problems.base import Floats

RESAMPLE, MIDPOINT, CLIP = range(3)
_WORD = 64


@inlined
def _brought_back(
    rng: State, box: Box, boundary: int, gene: int, value: float, parent: float
) -> float:
    if boundary == RESAMPLE:
        return clip(box.lower[gene] + uniform(rng) * box.span[gene], box, gene)
    edge = clip(value, box, gene)
    return (edge + parent) / 2 if boundary == MIDPOINT else edge


@inlined
def repair(rng: State, box: Box, boundary: int, gene: int, value: float, parent: float) -> float:
    """Bring a mutant's gene back inside the bounds."""
    if (box.lower[gene] <= value) & (value <= box.upper[gene]):
        return value
    return _brought_back(rng, box, boundary, gene, value, parent)


@inlined
def is_well_inside(box: Box, trial: Floats) -> bool:
    """Whether there are eight genes or more, and none is on or past a bound."""
    last = len(trial) - lanes.WIDTH
    inside = last >= 0
    for start in range(0, len(trial) * inside, lanes.WIDTH):
        gene = min(start, last)
        genes = lanes.load(trial, gene)
        inside &= lanes.all_less(lanes.load(box.lower, gene), genes)
        inside &= lanes.all_less(genes, lanes.load(box.upper, gene))
    return inside


@inlined
def _outside(box: Box, trial: Floats, start: int) -> int:
    """A bit for each of up to 64 genes, so that the loop over them is mispredicted only once."""
    marked, last = 0, len(trial) - lanes.WIDTH
    if last < 0:
        lower, upper = lanes.load_padded(box.lower, 0), lanes.load_padded(box.upper, 0)
        return lanes.bits_outside(lanes.load_padded(trial, 0), lower, upper)
    for block in range(start, min(start + _WORD, len(trial)), lanes.WIDTH):
        gene = min(block, last)
        lower, upper = lanes.load(box.lower, gene), lanes.load(box.upper, gene)
        found = lanes.bits_outside(lanes.load(trial, gene), lower, upper)
        marked |= found >> (block - gene) << (block - start)
    return marked


@inlined
def repair_all(rng: State, box: Box, boundary: int, parent: Floats, trial: Floats) -> None:
    for start in range(0, len(trial), _WORD):
        marked = _outside(box, trial, start)
        while marked:
            gene, marked = np.uint64(start + trailing_zeros(marked)), marked & (marked - 1)
            trial[gene] = _brought_back(rng, box, boundary, gene, trial[gene], parent[gene])


@inlined
def cross_binomially(rng: State, rate: float, parent: Floats, mutant: Floats) -> None:
    """Give each gene of the mutant back to the parent with probability 1 - rate, except one."""
    sure = below(rng, len(parent))
    kept = mutant[sure]
    threshold = np.uint64(rate * 65536 + 0.5)
    # One draw decides four genes, so the rate is rounded to 1/65536.
    coins, whole = np.uint64(0), len(parent) & -lanes.WIDTH
    for gene in range(0, whole, lanes.WIDTH):
        low, high = bits(rng), bits(rng)
        new, old = lanes.load(mutant, gene), lanes.load(parent, gene)
        lanes.store(mutant, gene, lanes.where_below(low, high, threshold, new, old))
    for gene in range(whole, len(parent)):
        coins = bits(rng) if gene % 4 == 0 else coins >> np.uint64(16)
        own, inherited = mutant[gene], parent[gene]
        mutant[gene] = own if coins & np.uint64(65535) < threshold else inherited
    mutant[sure] = kept


@inlined
def cross_exponentially(rng: State, rate: float, parent: Floats, mutant: Floats) -> None:
    """Give all but one run of the mutant's genes back to the parent. Needs eight genes or more."""
    dimension = len(parent)
    first, length = below(rng, dimension), 1
    while happens(rng, rate) and length < dimension:
        length += 1
    last = dimension - lanes.WIDTH
    tail = lanes.load(mutant, last)  # read first: a load across two fresh stores would stall
    for start in range(0, dimension, lanes.WIDTH):
        gene = min(start, last)
        along = lanes.ramp() + (gene - first)
        along = lanes.where_less(along, 0.0, along + dimension, along)
        own = tail if gene == last else lanes.load(mutant, gene)
        lanes.store(mutant, gene, lanes.where_less(along, length, own, lanes.load(parent, gene)))
