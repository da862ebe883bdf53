"""The GA's crossover and mutation."""

from typing import NamedTuple

import numpy as np

from sweeps.algorithms.kernels.population import Box, Indices, clip, copy_row
from sweeps.algorithms.kernels.randomness import (
    State,
    bits,
    copy_state,
    failures_before_success,
    local_state,
    normal,
    uniform,
)
from sweeps.compiled import elementary, inlined, kernel, lanes
from sweeps.problems.base import Floats

UNIFORM, BLEND, SBX = range(3)
GAUSSIAN, POLYNOMIAL = range(2)
CHANGED = -1


class Variation(NamedTuple):
    crossover: int
    crossover_rate: float
    blend_alpha: float
    crossover_eta: float
    mutation: int
    gap_scale: float  # 1 / log(1 - mutation rate)
    mutation_eta: float
    sigma: Floats


@inlined
def sbx_spread(u: float, eta: float) -> float:
    """Deb and Agrawal's spread factor for a uniform draw u."""
    return (2 * u if u <= 0.5 else 1 / (2 * (1 - u))) ** (1 / (eta + 1))


@inlined
def polynomial_step(u: float, eta: float) -> float:
    """Deb and Goyal's step for a uniform draw u, as a share of the gene's range."""
    power = 1 / (eta + 1)
    return (2 * u) ** power - 1 if u < 0.5 else 1 - (2 * (1 - u)) ** power


@inlined
def _swap_genes(rng: State, mother: Floats, father: Floats, first: Floats, second: Floats) -> None:
    last = len(mother) - lanes.WIDTH
    if last < 0:
        coins = bits(rng)
        for gene in range(len(mother)):
            a, b, swap = mother[gene], father[gene], (coins >> np.uint64(gene)) & np.uint64(1)
            first[gene], second[gene] = b if swap else a, a if swap else b
        return
    for start in range(0, len(mother), lanes.WIDTH):
        gene, coins = min(start, last), bits(rng)  # genes in the overlap are dealt again
        a, b = lanes.load(mother, gene), lanes.load(father, gene)
        lanes.store(first, gene, lanes.where_bit(coins, b, a))
        lanes.store(second, gene, lanes.where_bit(coins, a, b))


@inlined
def cross(
    rng: State,
    how: Variation,
    box: Box,
    mother: Floats,
    father: Floats,
    first: Floats,
    second: Floats,
) -> None:
    if how.crossover == UNIFORM:
        _swap_genes(rng, mother, father, first, second)
        return
    for gene in range(len(mother)):
        middle, half = (mother[gene] + father[gene]) / 2, (mother[gene] - father[gene]) / 2
        if how.crossover == BLEND:
            reach = half * (1 + 2 * how.blend_alpha)
            one, other = reach * (2 * uniform(rng) - 1), reach * (2 * uniform(rng) - 1)
        else:
            # As in Deb's own code, the children trade a gene half of the time.
            one = half * sbx_spread(uniform(rng), how.crossover_eta)
            one = one if uniform(rng) < 0.5 else -one
            other = -one
        first[gene], second[gene] = clip(middle + one, box, gene), clip(middle + other, box, gene)


@inlined
def _unit_step(rng: State, how: Variation) -> float:
    if how.mutation == GAUSSIAN:
        return normal(rng)
    return polynomial_step(uniform(rng), how.mutation_eta)


@inlined
def _step_size(how: Variation, box: Box, gene: int) -> float:
    return how.sigma[gene] if how.mutation == GAUSSIAN else box.span[gene]


@inlined
def mutation_step(rng: State, how: Variation, box: Box, gene: int) -> float:
    return _step_size(how, box, gene) * _unit_step(rng, how)


@inlined
def _move(
    how: Variation, box: Box, parents: Indices, children: Floats, place: int, step: float
) -> None:
    """`place` counts through all the children's genes."""
    child = int((place + 0.5) * (1 / children.shape[1]))  # exact, and quicker than a division
    row, gene = np.uint64(child), np.uint64(place - child * children.shape[1])
    children[row, gene] = clip(children[row, gene] + _step_size(how, box, gene) * step, box, gene)
    parents[row] = CHANGED


@inlined
def _mutate(rng: State, how: Variation, box: Box, parents: Indices, children: Floats) -> None:
    """Eight mutations at a time while they fit, with the draws of one at a time."""
    genes, before = len(parents) * children.shape[1], local_state(rng)
    place = failures_before_success(rng, how.gap_scale)
    while place + 2 * lanes.WIDTH * (1 - how.gap_scale) < genes:
        copy_state(rng, before)
        steps = draws = lanes.splat(0.0)
        for _ in range(lanes.WIDTH):
            steps = lanes.pushed(steps, _unit_step(rng, how))
            draws = lanes.pushed(draws, uniform(rng))
        gaps = lanes.floor(elementary.log(1.0 - draws) * how.gap_scale) + 1.0
        if place + lanes.total(gaps) >= genes:
            copy_state(before, rng)
            break
        for lane in range(lanes.WIDTH):
            _move(how, box, parents, children, place, lanes.lane(steps, lane))
            place += int(lanes.lane(gaps, lane))
    while place < genes:
        _move(how, box, parents, children, place, _unit_step(rng, how))
        place += 1 + failures_before_success(rng, how.gap_scale)


@kernel(allocates=False)
def breed(
    rng: State, how: Variation, box: Box, genomes: Floats, parents: Indices, children: Floats
) -> None:
    """Make two children from each pair in `parents`, whose entry becomes CHANGED unless its
    child is an untouched copy."""
    for i in range(0, len(parents), 2):
        if uniform(rng) < how.crossover_rate:
            mother, father = genomes[parents[i]], genomes[parents[i + 1]]
            cross(rng, how, box, mother, father, children[i], children[i + 1])
            parents[i] = parents[i + 1] = CHANGED
        else:
            copy_row(genomes, parents[i], children, i)
            copy_row(genomes, parents[i + 1], children, i + 1)
    _mutate(rng, how, box, parents, children)
