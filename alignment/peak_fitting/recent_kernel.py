"""The fitness of recent genomes. A GA that has converged proposes a quarter of them again."""

import math

import numpy as np

from sweeps.compiled import inlined, lanes
from sweeps.compiled.lanes import WIDTH
from sweeps.plugin import Floats

_SLOT_BITS = 9  # more slots find few more, and crowd the curves out of the cache
_SLOTS = 1 << _SLOT_BITS
_GOLDEN = 0x9E3779B97F4A7C15  # 2^64 over the golden ratio: Knuth's multiplicative hash
_u = np.uint64


def empty_memory(genes: int) -> Floats:
    """A fitness for each slot, then a genome for each, in whole blocks. NaN equals no gene."""
    return np.full(_SLOTS * (1 + genes + -genes % WIDTH), np.nan)


@inlined
def slot_of(genome: Floats) -> int:
    mixed = lanes.splat(0.0)
    for gene in range(0, len(genome), WIDTH):
        mixed = lanes.fma(mixed, math.e, lanes.load_padded(genome, gene))
    word = np.float64(lanes.total(mixed)).view(np.uint64)
    return int(np.int64(word * _u(_GOLDEN) >> _u(64 - _SLOT_BITS)))


@inlined
def _start(slot: int, genome: Floats) -> int:
    return _SLOTS + slot * ((len(genome) + WIDTH - 1) & -WIDTH)


@inlined
def holds(memory: Floats, slot: int, genome: Floats) -> bool:
    """Whether `memory[slot]` is this genome's fitness."""
    differences = 0
    for gene in range(0, len(genome), WIDTH):
        kept = lanes.load(memory, _start(slot, genome) + gene)
        differences |= lanes.bits_outside(lanes.load_padded(genome, gene), kept, kept)
    return differences == 0


@inlined
def remember(memory: Floats, slot: int, genome: Floats, fitness: float) -> None:
    memory[_u(slot)] = fitness
    for gene in range(0, len(genome), WIDTH):
        lanes.store(memory, _start(slot, genome) + gene, lanes.load_padded(genome, gene))
