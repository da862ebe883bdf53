"""SHADE (Tanabe and Fukunaga 2013): DE that learns F and Cr from its recent successes."""

import math
from typing import Any, NamedTuple

import numpy as np

from sweeps.algorithms.de import DE
from sweeps.algorithms.kernels.ledger import Ledger, evaluate, next_generation
from sweeps.algorithms.kernels.population import Box, Indices, copy_row, sort_best_first
from sweeps.algorithms.kernels.randomness import State, below, cauchy, normal, uniform
from sweeps.algorithms.kernels.trials import cross_binomially, repair
from sweeps.compiled import kernel
from sweeps.problems.base import Floats

WEIGHT, RATE = range(2)
_ARCHIVED, _NEXT_SLOT = range(2)


class History(NamedTuple):
    memory: Floats  # rows of mean F and mean Cr
    tried: Floats  # each trial's F and Cr
    counts: Indices


def start(settings: dict[str, Any], box: Box, genomes: Floats, fitness: Floats) -> tuple[Any, ...]:
    size = len(fitness)
    memory = np.full((settings["memory_size"], 2), 0.5)
    history = History(memory, np.empty((size, 2)), np.zeros(2, np.int64))
    boundary = DE.choices_of("boundary").index(settings["boundary"])
    with_archive = np.concatenate([genomes, np.empty_like(genomes)])
    scratch = np.empty_like(genomes), np.empty_like(fitness), np.empty(size, np.int64)
    return boundary, history, with_archive, fitness, *scratch


@kernel(allocates=False)
def _make_trials(
    rng: State,
    box: Box,
    boundary: int,
    history: History,
    genomes: Floats,
    order: Indices,
    trials: Floats,
) -> None:
    """current-to-pbest/1/bin. Rows of `genomes` beyond the population are the archive."""
    size = len(trials)
    for i in range(size):
        slot = below(rng, len(history.memory))
        rate = min(max(history.memory[slot, RATE] + 0.1 * normal(rng), 0.0), 1.0)
        weight = 0.0
        while weight <= 0.0:
            weight = min(history.memory[slot, WEIGHT] + 0.1 * cauchy(rng), 1.0)
        history.tried[i, WEIGHT], history.tried[i, RATE] = weight, rate
        leaders = 2 + uniform(rng) * max(0.2 * size - 2, 0.0)  # p in [2 / N, 0.2]
        leader = order[below(rng, int(leaders + 0.5))]
        a = b = i
        while a == i:
            a = below(rng, size)
        while (b == i) | (b == a):
            b = below(rng, size + history.counts[_ARCHIVED])
        parent, trial = genomes[i], trials[i]
        for gene in range(len(trial)):
            pull = genomes[leader, gene] - parent[gene] + genomes[a, gene] - genomes[b, gene]
            trial[gene] = parent[gene] + weight * pull
        cross_binomially(rng, rate, parent, trial)
        for gene in range(len(trial)):
            trial[gene] = repair(rng, box, boundary, gene, trial[gene], parent[gene])


@kernel(allocates=False)
def learn(history: History, fitness: Floats, trial_fitness: Floats) -> None:
    """Store the successes' Lehmer mean of F and mean of Cr, weighted by their gains."""
    gains = rates = weights = squares = 0.0
    for i in range(len(fitness)):
        gain = fitness[i] - trial_fitness[i]
        if 0.0 < gain < 1e300:  # an escape from NaN or infinity has no size
            weight = history.tried[i, WEIGHT]
            gains, rates = gains + gain, rates + gain * history.tried[i, RATE]
            weights, squares = weights + gain * weight, squares + gain * weight * weight
    if squares > 0.0 and math.isfinite(gains):
        slot = history.counts[_NEXT_SLOT]
        history.memory[slot, WEIGHT], history.memory[slot, RATE] = squares / weights, rates / gains
        history.counts[_NEXT_SLOT] = (slot + 1) % len(history.memory)


@kernel(allocates=False)
def evolve(
    ledger: Ledger,
    rng: State,
    box: Box,
    boundary: int,
    history: History,
    genomes: Floats,
    fitness: Floats,
    trials: Floats,
    trial_fitness: Floats,
    order: Indices,
) -> None:
    size = len(fitness)
    while next_generation(ledger):
        sort_best_first(order, fitness)
        _make_trials(rng, box, boundary, history, genomes, order, trials)
        if not evaluate(ledger, trials, trial_fitness):
            return
        learn(history, fitness, trial_fitness)
        for i in range(size):
            if trial_fitness[i] < fitness[i]:
                archived = history.counts[_ARCHIVED]
                place = archived if archived < size else below(rng, size)
                copy_row(genomes, i, genomes, size + place)
                history.counts[_ARCHIVED] = min(archived + 1, size)
            if trial_fitness[i] <= fitness[i]:
                copy_row(trials, i, genomes, i)
                fitness[i] = trial_fitness[i]
