"""Evolutionary programming: one child per parent, by mutation alone."""

import math
from typing import Any, NamedTuple

import numpy as np

from sweeps.algorithms.ep import EP
from sweeps.algorithms.kernels.ledger import Ledger, evaluate, next_generation
from sweeps.algorithms.kernels.population import (
    Box,
    Indices,
    build_tree,
    clip,
    copy_row,
    keep_best,
    sort_best_first,
)
from sweeps.algorithms.kernels.randomness import State, below, cauchy, normal
from sweeps.compiled import kernel
from sweeps.problems.base import Floats

FIXED, GAUSSIAN, CAUCHY = range(3)


class Pool(NamedTuple):
    """Parents in the first half of each array, their children in the second."""

    genomes: Floats
    steps: Floats
    fitness: Floats


def start(settings: dict[str, Any], box: Box, genomes: Floats, fitness: Floats) -> tuple[Any, ...]:
    size = len(fitness)
    unit = box.span if settings["step_scale"] == "relative" else np.ones_like(box.span)
    steps = np.tile(unit * settings["step"], (2 * size, 1))
    pool = Pool(np.concatenate([genomes, genomes]), steps, np.concatenate([fitness, fitness]))
    order = np.empty(2 * size, np.int64)
    build_tree(order, fitness)  # for `fixed`; a tournament sorts into it instead
    mutation = EP.choices_of("mutation").index(settings["mutation"])
    smallest = unit * (settings["minimum_step"] or 0.0)
    return mutation, settings["opponents"] or 0, smallest, pool, order, np.empty_like(order)


@kernel(allocates=False)
def mutate(rng: State, box: Box, mutation: int, smallest: Floats, pool: Pool) -> None:
    """Yao, Liu and Lin (1999), with a step adapted before it is used so that selection sees it."""
    size, dimension = len(pool.fitness) // 2, pool.genomes.shape[1]
    shared_rate, own_rate = 1 / math.sqrt(2 * dimension), 1 / math.sqrt(2 * math.sqrt(dimension))
    for parent in range(size):
        shared = shared_rate * normal(rng)
        for gene in range(dimension):
            step = pool.steps[parent, gene]
            if mutation != FIXED:
                step = max(step * math.exp(shared + own_rate * normal(rng)), smallest[gene])
                # Clipping hides a step wider than the box from selection, so it would only grow.
                step = min(step, box.upper[gene] - box.lower[gene])
                pool.steps[size + parent, gene] = step
            move = step * (cauchy(rng) if mutation == CAUCHY else normal(rng))
            pool.genomes[size + parent, gene] = clip(pool.genomes[parent, gene] + move, box, gene)


@kernel(allocates=False)
def hold_tournament(rng: State, opponents: int, pool: Pool, order: Indices, wins: Indices) -> None:
    """Move the half with the most wins to the front. Fitness settles a tie in wins."""
    fitness, size = pool.fitness, len(pool.fitness) // 2
    for i in range(2 * size):
        won = 0
        for _ in range(opponents):
            won += int(fitness[i] <= fitness[np.uint64(below(rng, 2 * size))])
        wins[i] = won if fitness[i] < math.inf else 0
    sort_best_first(order, fitness)
    survives, places = -1, size
    for score in range(opponents, -1, -1):
        for i in order:
            taken = int(wins[i] == score) & int(places > 0)
            wins[i] = survives if taken else wins[i]
            places -= taken
        if places == 0:
            break
    vacancy = 0
    for child in range(size, 2 * size):
        if wins[child] == survives:
            while wins[vacancy] == survives:
                vacancy += 1
            copy_row(pool.genomes, child, pool.genomes, vacancy)
            copy_row(pool.steps, child, pool.steps, vacancy)
            fitness[vacancy] = fitness[child]
            vacancy += 1


@kernel(allocates=False)
def evolve(
    ledger: Ledger,
    rng: State,
    box: Box,
    mutation: int,
    opponents: int,
    smallest: Floats,
    pool: Pool,
    order: Indices,
    wins: Indices,
) -> None:
    genomes, fitness, size = pool.genomes, pool.fitness, len(pool.fitness) // 2
    while next_generation(ledger):
        mutate(rng, box, mutation, smallest, pool)
        if not evaluate(ledger, genomes[size:], fitness[size:]):
            return
        if mutation == FIXED:
            keep_best(genomes[:size], fitness[:size], order, genomes[size:], fitness[size:])
        else:
            hold_tournament(rng, opponents, pool, order, wins)
