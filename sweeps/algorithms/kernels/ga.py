"""The GA's four schemes, as in GAlib 2.4.7."""

import math
from typing import Any, NamedTuple

import numpy as np

from sweeps.algorithms.ga import GA
from sweeps.algorithms.kernels.ledger import GENERATION, Ledger, evaluate, next_generation
from sweeps.algorithms.kernels.mixed import Genes, breed_mixed, genes_of
from sweeps.algorithms.kernels.population import (
    Box,
    Indices,
    build_tree,
    copy_row,
    empty_rows,
    fittest,
    keep_best,
    mend_tree,
    replace_worst,
    sort_best_first,
)
from sweeps.algorithms.kernels.randomness import State
from sweeps.algorithms.kernels.selection import ParentChoice, select
from sweeps.algorithms.kernels.variation import CHANGED, Variation, breed
from sweeps.compiled import inlined, kernel
from sweeps.problems.base import Floats

SIMPLE, STEADY_STATE, INCREMENTAL, DEME = range(4)


class Scheme(NamedTuple):
    kind: int
    elitism: int
    migrants: int
    migration_interval: int


class Demes(NamedTuple):
    """One population per row; all schemes but `deme` have a single one."""

    genomes: Floats
    fitness: Floats
    tree: Indices  # finds the worst


class Nursery(NamedTuple):
    children: Floats
    fitness: Floats
    parents: Indices
    wheel: Floats
    order: Indices


def start(settings: dict[str, Any], box: Box, genomes: Floats, fitness: Floats) -> tuple[Any, ...]:
    def code(name: str) -> int:
        return GA.choices_of(name).index(settings[name])

    size, dimension = settings["population_size"], genomes.shape[1]
    count = settings["replacement"] or (2 if code("scheme") == INCREMENTAL else size)
    scheme = Scheme(
        code("scheme"),
        settings["elitism"] or 0,
        settings["migrants"] or 0,
        settings["migration_interval"] or 1,
    )
    selection = ParentChoice(
        code("selection"),
        settings["tournament_size"] or 1,
        settings["selection_pressure"] or 1.0,
        settings["scaling_multiplier"] or 1.0,
    )
    unit = box.span if settings["mutation_scale"] == "relative" else np.ones(dimension)
    rate = settings["mutation_rate"]
    variation = Variation(
        code("crossover"),
        settings["crossover_rate"],
        settings["blend_alpha"] or 0.0,
        settings["crossover_eta"] or 0.0,
        code("mutation"),
        {0: -math.inf, 1: 0.0}[rate] if rate in (0, 1) else 1 / math.log1p(-rate),
        settings["mutation_eta"] or 0.0,
        unit * (settings["mutation_sigma"] or 0.0),
    )
    fitness = fitness.reshape(-1, size)
    trees = np.empty((len(fitness), 2 * size), np.int64)
    demes = Demes(genomes.reshape(-1, size, dimension), fitness, trees)
    for tree, scores in zip(trees, fitness, strict=True):
        build_tree(tree, scores)
    room = count + count % 2  # a mating always gives two children
    nursery = Nursery(
        empty_rows(room, dimension),
        np.empty(count),
        np.empty(room, np.int64),
        np.empty(size),
        np.empty(fitness.shape, np.int64),
    )
    return scheme, selection, variation, demes, nursery, genes_of(settings)


@inlined
def _score_children(ledger: Ledger, nursery: Nursery, genomes: Floats, fitness: Floats) -> bool:
    """Evaluate the children that changed; a copy keeps its parent's fitness."""
    children, parents, changed = nursery.children, nursery.parents, len(nursery.fitness)
    # Copies go to the back, so that the rest can be evaluated as one block.
    for child in range(changed - 1, -1, -1):
        if parents[child] != CHANGED:
            changed -= 1
            copy_row(children, changed, children, child)
            copy_row(genomes, parents[child], children, changed)
            nursery.fitness[changed] = fitness[parents[child]]
    return evaluate(ledger, children[:changed], nursery.fitness[:changed])


@kernel(allocates=False)
def replace_all(
    genomes: Floats, fitness: Floats, children: Floats, child_fitness: Floats, elitism: int
) -> None:
    """Children replace everyone, but an elite that beats them all takes the worst one's place."""
    best_child = child_fitness[fittest(child_fitness)]
    for _ in range(elitism):
        elite = fittest(fitness)
        if fitness[elite] >= best_child:
            break
        worst, highest = 0, -math.inf
        for child in range(len(child_fitness)):
            if child_fitness[child] > highest:
                worst, highest = child, child_fitness[child]
        copy_row(genomes, elite, children, worst)
        child_fitness[worst], fitness[elite] = fitness[elite], math.inf
    for child in range(len(fitness)):
        copy_row(children, child, genomes, child)
        fitness[child] = child_fitness[child]


@kernel(allocates=False)
def migrate(demes: Demes, order: Indices, migrants: int) -> None:
    """Each deme's best move to the next on a ring, into the places that its best leave."""
    genomes, fitness = demes.genomes, demes.fitness
    for deme in range(len(fitness)):
        if migrants == 1:
            order[deme, 0] = fittest(fitness[deme])
        else:
            sort_best_first(order[deme], fitness[deme])
    for rank in range(migrants):
        for deme in range(1, len(fitness)):
            a, b = order[0, rank], order[deme, rank]
            fitness[0, a], fitness[deme, b] = fitness[deme, b], fitness[0, a]
            mend_tree(demes.tree[0], fitness[0], a)
            mend_tree(demes.tree[deme], fitness[deme], b)
            for gene in range(genomes.shape[2]):
                held = genomes[0, a, gene]
                genomes[0, a, gene], genomes[deme, b, gene] = genomes[deme, b, gene], held


@kernel(allocates=False)
def evolve(
    ledger: Ledger,
    rng: State,
    box: Box,
    scheme: Scheme,
    selection: ParentChoice,
    variation: Variation,
    demes: Demes,
    nursery: Nursery,
    genes: Genes | None,
) -> None:
    children, scores = nursery.children, nursery.fitness
    while next_generation(ledger):
        for deme in range(len(demes.fitness)):
            genomes, fitness, tree = demes.genomes[deme], demes.fitness[deme], demes.tree[deme]
            select(rng, selection, fitness, nursery.wheel, nursery.parents)
            if genes is None:  # decided when this is compiled
                breed(rng, variation, box, genomes, nursery.parents, children)
            else:
                breed_mixed(rng, variation, box, genes, genomes, nursery.parents, children)
            if not _score_children(ledger, nursery, genomes, fitness):
                return
            if scheme.kind == SIMPLE:
                replace_all(genomes, fitness, children, scores, scheme.elitism)
            elif scheme.kind == INCREMENTAL:
                for child in range(len(scores)):
                    replace_worst(genomes, fitness, tree, children, child, scores[child])
            else:
                keep_best(genomes, fitness, tree, children, scores)
        if scheme.migrants and ledger.counts[GENERATION] % scheme.migration_interval == 0:
            migrate(demes, nursery.order, scheme.migrants)
