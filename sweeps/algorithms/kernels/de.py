"""Differential evolution (Storn and Price 1997). A generation's trials all see the old one."""

from typing import Any, NamedTuple

import numpy as np

from sweeps.algorithms.de import DE
from sweeps.algorithms.kernels.ledger import Ledger, evaluate, next_generation
from sweeps.algorithms.kernels.population import Box, Indices, copy_row, empty_rows, fittest
from sweeps.algorithms.kernels.randomness import State, below, copy_state, happens, local_state
from sweeps.algorithms.kernels.trials import (
    cross_binomially,
    cross_exponentially,
    is_well_inside,
    repair,
    repair_all,
)
from sweeps.compiled import inlined, kernel, lanes
from sweeps.problems.base import Floats

RAND_1, RAND_2, BEST_1, CURRENT_TO_BEST_1 = range(4)
_MUTANTS = ("rand/1", "rand/2", "best/1", "current-to-best/1")
Donors = tuple[int, int, int, int, int]


class Strategy(NamedTuple):
    mutant: int
    exponential: bool
    weight: float
    crossover_rate: float
    boundary: int


def start(settings: dict[str, Any], box: Box, genomes: Floats, fitness: Floats) -> tuple[Any, ...]:
    mutant, _, crossover = settings["strategy"].rpartition("/")
    strategy = Strategy(
        _MUTANTS.index(mutant),
        crossover == "exp",
        settings["differential_weight"],
        settings["crossover_rate"],
        DE.choices_of("boundary").index(settings["boundary"]),
    )
    runs = np.empty((len(genomes), 2), np.int64)
    runs.fill(-1)
    return strategy, genomes, fitness, empty_rows(*genomes.shape), np.empty_like(fitness), runs


@inlined
def _other_than(rng: State, size: int, a: int, b: int, c: int, d: int, e: int) -> int:
    while True:
        pick = below(rng, size)
        if (pick != a) & (pick != b) & (pick != c) & (pick != d) & (pick != e):
            return pick


@inlined
def choose_donors(rng: State, mutant: int, size: int, target: int, best: int) -> Donors:
    """Rows (p, q, r, s, t) such that the mutant is p + F (q - r) + F (s - t)."""
    q = _other_than(rng, size, target, -1, -1, -1, -1)
    r = _other_than(rng, size, target, q, -1, -1, -1)
    if mutant == BEST_1:
        return best, q, r, q, q
    if mutant == CURRENT_TO_BEST_1:
        return target, q, r, best, target
    p = _other_than(rng, size, target, q, r, -1, -1)
    if mutant == RAND_1:
        return p, q, r, q, q
    s = _other_than(rng, size, target, q, r, p, -1)
    return p, q, r, s, _other_than(rng, size, target, q, r, p, s)


@inlined
def mutant_gene(genomes: Floats, donors: Donors, weight: float, gene: int) -> float:
    p, q, r, s, t = donors
    u, g = np.uint64, np.uint64(gene)  # unsigned indices need no check for wrapping
    difference = (genomes[u(q), g] - genomes[u(r), g]) + (genomes[u(s), g] - genomes[u(t), g])
    return genomes[u(p), g] + weight * difference


@inlined
def _whole_mutant(genomes: Floats, donors: Donors, weight: float, trial: Floats) -> None:
    last = len(trial) - lanes.WIDTH
    if last < 0:
        for gene in range(len(trial)):
            trial[gene] = mutant_gene(genomes, donors, weight, gene)
        return
    u = np.uint64
    p, q, r = genomes[u(donors[0])], genomes[u(donors[1])], genomes[u(donors[2])]
    s, t = genomes[u(donors[3])], genomes[u(donors[4])]
    for start in range(0, len(trial), lanes.WIDTH):
        g = min(start, last)
        difference = lanes.load(q, g) - lanes.load(r, g)
        if donors[3] != donors[4]:
            difference += lanes.load(s, g) - lanes.load(t, g)
        lanes.store(trial, g, lanes.load(p, g) + weight * difference)


@inlined
def _copy_run(source: Floats, target: Floats, row: int, runs: Indices) -> None:
    """Copy the genes in which a row's trial may differ from its parent.

    `runs` holds the first of them and their number, or -1 for all.
    """
    gene, length, dimension = runs[row, 0], runs[row, 1], source.shape[1]
    if length < 0:
        copy_row(source, row, target, row)
    for _ in range(length):
        target[np.uint64(row), np.uint64(gene)] = source[np.uint64(row), np.uint64(gene)]
        gene = gene + 1 if gene + 1 < dimension else 0


@kernel(allocates=False)
def make_trials(
    state: State, box: Box, how: Strategy, genomes: Floats, best: int, trials: Floats, runs: Indices
) -> None:
    rng = local_state(state)
    copy_state(state, rng)
    size, dimension = genomes.shape
    # An exponential run is 1 / (1 - Cr) genes long, and one alone costs about as much as a block.
    is_sparse = how.exponential and dimension * (1 - how.crossover_rate) > lanes.WIDTH
    for i in range(size):
        donors = choose_donors(rng, how.mutant, size, i, best)
        parent, trial = genomes[i], trials[i]
        if not is_sparse:
            _whole_mutant(genomes, donors, how.weight, trial)
        if not how.exponential:
            cross_binomially(rng, how.crossover_rate, parent, trial)
            repair_all(rng, box, how.boundary, parent, trial)
        elif not is_sparse and is_well_inside(box, trial):
            cross_exponentially(rng, how.crossover_rate, parent, trial)
        else:  # the same, gene by gene, since a repair may draw a number
            _copy_run(genomes, trials, i, runs)
            gene = first = below(rng, dimension)
            for length in range(dimension):
                if is_sparse:
                    runs[i, 0], runs[i, 1] = first, length + 1
                value = mutant_gene(genomes, donors, how.weight, gene)
                trial[gene] = repair(rng, box, how.boundary, gene, value, parent[gene])
                gene = gene + 1 if gene + 1 < dimension else 0
                if not happens(rng, how.crossover_rate):
                    break
    copy_state(rng, state)


@kernel(allocates=False)
def evolve(
    ledger: Ledger,
    rng: State,
    box: Box,
    strategy: Strategy,
    genomes: Floats,
    fitness: Floats,
    trials: Floats,
    trial_fitness: Floats,
    runs: Indices,
) -> None:
    while next_generation(ledger):
        make_trials(rng, box, strategy, genomes, fittest(fitness), trials, runs)
        if not evaluate(ledger, trials, trial_fitness):
            return
        for i in range(len(fitness)):
            if trial_fitness[i] <= fitness[i]:
                _copy_run(trials, genomes, i, runs)
                fitness[i] = trial_fitness[i]
