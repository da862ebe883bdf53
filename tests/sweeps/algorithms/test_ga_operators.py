import math
import random

import numpy as np
import pytest
from deap import tools
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sweeps import GA
from sweeps.algorithms.kernels import ga, population, selection, variation
from sweeps.algorithms.kernels.ledger import LARGEST

SCORES = [10.0, 20.0, 30.0, 40.0, 100.0]


def state(seed=0):
    return np.random.SFC64(seed).state["state"]["state"]


def shares(method, fitness, size=3, pressure=1.8, count=400_000):
    how = selection.ParentChoice(GA.choices_of("selection").index(method), size, pressure, 1.2)
    parents = np.empty(count, np.int64)
    selection.select(state(), how, np.array(fitness), np.empty(len(fitness)), parents)
    return np.bincount(parents, minlength=len(fitness)) / count


def test_roulette_weights_are_galibs():
    wheel = np.empty(5)
    selection.fill_wheel(wheel, np.array(SCORES), 1.2)
    assert np.diff(wheel, prepend=0) == pytest.approx([48, 46.67, 45.33, 44, 36], abs=0.005)


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("roulette", np.array([48, 46.67, 45.33, 44, 36]) / 220),
        ("roulette_tournament", [0.391, 0.286, 0.192, 0.105, 0.027]),
        ("best", [1, 0, 0, 0, 0]),
        ("uniform", [0.2] * 5),
        ("rank", np.array([1.8, 1.4, 1.0, 0.6, 0.2]) / 5),
        ("tournament", np.array([61, 37, 19, 7, 1]) / 125),  # (n - r)³ - (n - r - 1)³
    ],
)
def test_selection_shares(method, expected):
    assert shares(method, SCORES) == pytest.approx(expected, abs=0.003)


@pytest.mark.parametrize("method", ["rank", "roulette", "tournament", "roulette_tournament"])
@pytest.mark.parametrize(
    "fitness",
    [
        [-100.0, -40.0, -10.0],
        [-5.0, 0.0, 20.0],
        [1.0, 9.0, LARGEST],  # how the ledger hands on infinity
        [-math.inf, 0.0, math.inf],  # and NaN
        [LARGEST, math.inf, math.inf],
    ],
)
def test_better_is_never_less_likely_with_negative_or_infinite_fitness(method, fitness):
    found = shares(method, fitness, count=100_000)
    assert found[0] > found[2]
    assert (np.diff(found) < 0.005).all()


@pytest.mark.parametrize("method", ["rank", "roulette", "best"])
def test_nan_is_not_selected(method):
    assert shares(method, [3.0, math.inf, 5.0])[1] == 0


@given(st.lists(st.floats(allow_nan=False), min_size=2, max_size=12), st.floats(1, 5))
def test_the_wheel_is_always_usable(fitness, multiplier):
    wheel = np.empty(len(fitness))
    selection.fill_wheel(wheel, np.array(fitness), multiplier)
    assert 0 < wheel[-1] < math.inf
    assert (np.diff(wheel, prepend=0) >= 0).all()


def offspring(mother, father, pairs=4000, lower=-np.inf, upper=np.inf, **settings):
    dimension = len(mother)
    box = population.Box(*(np.full(dimension, float(value)) for value in (lower, upper, 10)))
    model = GA(population_size=2, **{"crossover_rate": 1, "mutation_rate": 0} | settings)
    genomes = np.array([mother, father], float)
    how = ga.start(model.effective(), box, genomes, np.zeros(2))[2]
    parents, children = np.tile([0, 1], pairs), np.empty((2 * pairs, dimension))
    variation.breed(state(), how, box, genomes, parents, children)
    return children[0::2], children[1::2], parents


@pytest.mark.parametrize("rate", [0.003, 0.1, 0.9, 1])
@pytest.mark.parametrize(("dimension", "pairs"), [(1, 40), (7, 9), (49, 50), (1001, 3)])
def test_mutation_skips_geometric_gaps_through_all_the_children(dimension, pairs, rate):
    settings = {"mutation": "polynomial", "mutation_eta": 0, "mutation_rate": rate}
    zeros = np.zeros(dimension)
    first, second, parents = offspring(zeros, zeros, pairs, crossover_rate=0, **settings)

    draws = iter(np.random.Generator(np.random.SFC64(0)).random(20_000)[pairs:])
    expected, place = np.zeros(2 * pairs * dimension), -1
    scale = 1 / math.log1p(-rate) if rate < 1 else 0
    while (place := place + 1 + int(math.log(1 - next(draws)) * scale)) < len(expected):
        expected[place] = 10 * (2 * next(draws) - 1)
    expected = expected.reshape(-1, dimension)
    assert np.allclose(first, expected[0::2], rtol=0, atol=1e-14)
    assert np.allclose(second, expected[1::2], rtol=0, atol=1e-14)
    assert np.array_equal(parents == variation.CHANGED, expected.any(axis=1))


@pytest.mark.parametrize("dimension", [3, 8, 15, 70])
def test_uniform_crossover_deals_each_gene_to_one_child_by_a_fair_coin(dimension):
    mother = np.arange(1.0, dimension + 1)
    first, second, _ = offspring(mother, -mother)
    assert (np.abs(first) == mother).all()
    assert (first == -second).all()
    assert (first > 0).mean(axis=0) == pytest.approx(0.5, abs=0.035)
    assert np.abs(np.corrcoef(first.T) - np.eye(dimension)).max() < 0.08


def test_blend_crossover_is_uniform_on_the_widened_interval():
    first, _, _ = offspring([2.0], [6.0], crossover="blend", blend_alpha=0.5)
    assert stats.kstest(first[:, 0], "uniform", (0, 8)).pvalue > 0.01


def test_sbx_and_polynomial_formulas_by_hand():
    assert variation.sbx_spread(0.125, 1.0) == 0.5
    assert variation.sbx_spread(0.875, 1.0) == 2.0
    assert variation.polynomial_step(0.125, 1.0) == -0.5
    assert variation.polynomial_step(0.875, 1.0) == 0.5


def test_sbx_keeps_the_mean_and_spreads_as_deaps():
    first, second, _ = offspring([2.0], [6.0], crossover="sbx", crossover_eta=2)
    assert first + second == pytest.approx(8)
    random.seed(0)
    theirs = [tools.cxSimulatedBinary([2.0], [6.0], eta=2)[0][0] for _ in range(4000)]
    assert stats.ks_2samp(np.abs(first[:, 0] - 4), np.abs(np.array(theirs) - 4)).pvalue > 0.01


@pytest.mark.parametrize(("scale", "sd"), [("relative", 1.0), ("absolute", 0.1)])
def test_gaussian_mutation_has_its_rate_and_size(scale, sd):
    settings = {"mutation_rate": 0.2, "mutation_scale": scale, "mutation_sigma": 0.1}
    first, _, _ = offspring(np.zeros(5), np.zeros(5), **settings)
    assert (first != 0).mean(axis=0) == pytest.approx(0.2, abs=0.02)
    assert first[first != 0].std() == pytest.approx(sd, rel=0.04)


def test_polynomial_mutation_has_its_mean_size():
    first, _, _ = offspring([0.0], [0.0], mutation="polynomial", mutation_rate=1, mutation_eta=8)
    assert np.abs(first).mean() == pytest.approx(10 / (8 + 2), rel=0.04)


def test_children_are_clipped_and_untouched_copies_are_known():
    settings = {"crossover_rate": 0, "mutation_rate": 0.3}
    first, _, parents = offspring([0.5], [0.5], lower=0, upper=1, **settings)
    assert (first.min(), first.max()) == (0, 1)
    assert np.array_equal(parents[0::2] == variation.CHANGED, first[:, 0] != 0.5)


def replaced(old, new, elitism):
    fitness, scores = np.array(old, float), np.array(new, float)
    genomes = fitness[:, None].copy()
    ga.replace_all(genomes, fitness, scores[:, None].copy(), scores, elitism)
    assert np.array_equal(genomes[:, 0], fitness)
    return fitness.tolist()


def test_the_old_best_replaces_the_worst_child_only_if_it_beats_the_new_best():
    assert replaced([1, 2, 9], [5, 8, 3], elitism=1) == [5, 1, 3]
    assert replaced([4, 6, 9], [5, 8, 3], elitism=1) == [5, 8, 3]
    assert replaced([1, 2, 9], [5, 8, 3], elitism=2) == [2, 1, 3]
    assert replaced([1, 2, 9], [5, 8, 3], elitism=0) == [5, 8, 3]


scores = st.lists(st.floats(allow_nan=False), min_size=1, max_size=30).map(np.array)


def tree_of(fitness):
    population.build_tree(tree := np.empty(2 * len(fitness), np.int64), fitness)
    return tree


@given(scores, scores)
def test_steady_state_keeps_the_best_of_old_and_new(old, new):
    fitness, genomes = old.copy(), np.tile(old[:, None], 11)
    population.keep_best(genomes, fitness, tree_of(fitness), np.tile(new[:, None], 11), new)
    assert sorted(fitness) == sorted([*old, *new])[: len(old)]
    assert (genomes == fitness[:, None]).all()


@given(scores)
def test_sorting_agrees_with_numpy(fitness):
    order = np.empty(len(fitness), np.int64)
    population.sort_best_first(order, fitness)
    assert np.array_equal(fitness[order], np.sort(fitness))


@pytest.mark.parametrize(
    ("migrants", "expected"),
    [(1, [[7, 2, 3], [6, 1, 5], [8, 9, 4]]), (2, [[7, 8, 3], [6, 1, 2], [5, 9, 4]])],
)
def test_each_demes_best_move_to_the_next(migrants, expected):
    fitness = np.array([[1.0, 2, 3], [6, 4, 5], [8, 9, 7]])
    demes = ga.Demes(fitness[:, :, None].copy(), fitness, np.array([*map(tree_of, fitness)]))
    ga.migrate(demes, np.empty((3, 3), np.int64), migrants)
    assert fitness.tolist() == demes.genomes[:, :, 0].tolist() == expected
    assert np.array_equal(demes.tree[:, 1], np.argmax(expected, axis=1))
