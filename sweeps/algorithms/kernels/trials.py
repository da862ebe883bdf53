"""How differential evolution turns a mutant into a trial vector."""

import numpy as np

from sweeps.algorithms.kernels.population import Box, clip
from sweeps.algorithms.kernels.randomness import State, below, bits, uniform
from sweeps.compiled import inlined, lanes
from sweeps.problems.base import Floats

RESAMPLE, MIDPOINT, CLIP = range(3)


@inlined
def repair(rng: State, box: Box, boundary: int, gene: int, value: float, parent: float) -> float:
    """Bring a mutant's gene back inside the bounds."""
    if (box.lower[gene] <= value) & (value <= box.upper[gene]):
        return value
    if boundary == RESAMPLE:
        return clip(box.lower[gene] + uniform(rng) * box.span[gene], box, gene)
    edge = clip(value, box, gene)
    return (edge + parent) / 2 if boundary == MIDPOINT else edge


@inlined
def cross_binomially(rng: State, rate: float, parent: Floats, mutant: Floats) -> None:
    """Give each gene of the mutant back to the parent with probability 1 - rate, except one."""
    sure = below(rng, len(parent))
    kept = mutant[sure]
    threshold = np.uint64(rate * 65536 + 0.5)
    coins = np.uint64(0)
    for gene in range(len(parent)):
        # One draw decides four genes, so the rate is rounded to 1/65536.
        coins = bits(rng) if gene % 4 == 0 else coins >> np.uint64(16)
        own, inherited = mutant[gene], parent[gene]
        mutant[gene] = own if coins & np.uint64(65535) < threshold else inherited
    mutant[sure] = kept


@inlined
def cross_exponentially(rng: State, rate: float, parent: Floats, mutant: Floats) -> None:
    """Give all but one run of the mutant's genes back to the parent. Needs eight genes or more."""
    dimension = len(parent)
    first, length = below(rng, dimension), 1
    while uniform(rng) < rate and length < dimension:
        length += 1
    last = dimension - lanes.WIDTH
    tail = lanes.load(mutant, last)  # read first: a load across two fresh stores would stall
    for start in range(0, dimension, lanes.WIDTH):
        gene = min(start, last)
        along = lanes.ramp() + (gene - first)
        along = lanes.where_less(along, 0.0, along + dimension, along)
        own = tail if gene == last else lanes.load(mutant, gene)
        lanes.store(mutant, gene, lanes.where_less(along, length, own, lanes.load(parent, gene)))
