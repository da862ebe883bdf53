import math
import random

import numba
import numpy as np
import pytest
from deap import algorithms, base, creator, tools

import sweeps


@pytest.mark.parametrize(
    ("algorithm", "target"),
    [
        ({"kind": "ga"}, 0.01),
        ({"kind": "ga", "scheme": "deme", "crossover": "sbx", "mutation": "polynomial"}, 0.01),
        ({"kind": "ga", "scheme": "incremental", "crossover": "blend"}, 0.01),
        ({"kind": "ga", "scheme": "steady_state", "selection": "rank"}, 0.01),
        ({"kind": "ep"}, 1e-3),
        ({"kind": "ep", "mutation": "cauchy"}, 1e-3),
        ({"kind": "ep", "mutation": "fixed", "step": 0.05}, 0.01),
        ({"kind": "de"}, 1e-6),
        ({"kind": "deap", "method": "cma", "population_size": 20}, 1e-12),
        ({"kind": "deap", "method": "eaMuPlusLambda"}, 1e-3),
    ],
)
def test_defaults_solve_the_sphere_far_better_than_chance(algorithm, target):
    # The best of 30,000 random points is about 10.
    assert sweeps.minimize("sphere", algorithm | {"evaluations": 30_000}).best_fitness < target


@pytest.mark.parametrize(
    ("scheme", "first", "each"),
    [("deme", 250, 125), ("simple", 50, 50), ("steady_state", 50, 12), ("incremental", 50, 2)],
)
def test_a_generation_costs_what_it_does_in_galib(scheme, first, each):
    algorithm = sweeps.GA(scheme=scheme, crossover_rate=1, generations=10)
    assert sweeps.minimize("sphere", algorithm).evaluations == first + 10 * each


def test_a_ga_that_changes_nothing_evaluates_nothing_and_still_ends():
    algorithm = sweeps.GA(crossover_rate=0, mutation_rate=0, evaluations=1000)
    assert sweeps.minimize("sphere", algorithm).evaluations == 50


@pytest.mark.parametrize("kind", ["ga", "ep", "de", "deap"])
def test_an_unconstrained_search_leaves_the_box(kind):
    problem = {"kind": "sphere", "dimension": 2, "lower": 0.2, "upper": 1.2, "constrained": False}
    assert sweeps.minimize(problem, {"kind": kind, "generations": 100}).best_genome.max() < 0.2


def test_nan_loses_even_to_infinity():
    problem = {"kind": "python", "dimension": 1, "lower": 0, "upper": 1}
    found = sweeps.minimize(problem | {"objective": lambda x: math.inf if x[0] > 0.9 else math.nan})
    assert (found.best_fitness, found.best_genome[0] > 0.9) == (math.inf, True)


def test_the_trace_is_bounded_and_exact_at_round_budgets():
    calls = iter(range(0, -(10**9), -1))
    problem = {"kind": "python", "objective": lambda x: next(calls), "lower": [0], "upper": [1]}
    trace = sweeps.minimize(problem, sweeps.DE(evaluations=100_000)).trace
    evaluations = trace[:, 1]
    assert len(trace) == 400
    assert {100, 250, 1200, 99_000, 100_000} <= set(evaluations)
    assert (evaluations[100:] / evaluations[99:-1]).max() <= 1.05
    assert np.array_equal(trace[:, 2], 1 - evaluations)


@pytest.mark.parametrize("name", ["Gauss1", "Gauss2"])
def test_de_reaches_nists_certified_optimum_to_six_digits(shared_data, name):
    lines = (shared_data / "peaks" / f"{name}.dat").read_text().splitlines()
    certified = [float(line.split()[4]) for line in lines[40:48]]
    y, x = np.loadtxt(lines[60:], unpack=True)

    @numba.njit
    def squares(b):
        total = 0.0
        for i in range(len(x)):
            peaks = b[2] * math.exp(-(((x[i] - b[3]) / b[4]) ** 2))
            peaks += b[5] * math.exp(-(((x[i] - b[6]) / b[7]) ** 2))
            total += (y[i] - b[0] * math.exp(-b[1] * x[i]) - peaks) ** 2
        return total

    box = {"lower": [0, 0, 0, 0, 1, 0, 125, 1], "upper": [200, 0.1, 200, 125, 50, 200, 250, 50]}
    found = sweeps.minimize(
        {"kind": "python", "objective": squares, **box}, sweeps.DE(generations=1000)
    )
    assert found.best_fitness == pytest.approx(float(lines[49].split()[-1]), rel=1e-9)
    assert found.best_genome == pytest.approx(certified, rel=1e-6)


def toolbox_for(lower, upper):
    toolbox = base.Toolbox()
    toolbox.register("select", tools.selTournament, tournsize=2)
    toolbox.register("mate", tools.cxTwoPoint)
    toolbox.register("mutate", tools.mutGaussian, mu=0, sigma=0.5, indpb=0.3)
    return toolbox


def test_a_deap_run_is_the_run_that_deap_makes_by_itself():
    problem = {"kind": "sphere", "dimension": 4, "constrained": False}
    found = sweeps.minimize(
        problem, {"kind": "deap", "toolbox": toolbox_for, "generations": 25}, seed=7
    )

    creator.create("Least", base.Fitness, weights=(-1.0,))
    creator.create("Genes", list, fitness=creator.Least)
    start = -5.12 + 10.24 * np.random.Generator(np.random.SFC64(7)).random((50, 4))
    toolbox, best = toolbox_for(None, None), tools.HallOfFame(1)
    toolbox.register("evaluate", lambda genes: (sum(gene * gene for gene in genes),))
    random.seed(7)
    population = [creator.Genes(row) for row in start.tolist()]
    _, log = algorithms.eaSimple(population, toolbox, 0.6, 0.3, 25, halloffame=best, verbose=False)
    assert found.best_genome.tolist() == list(best[0])
    assert found.evaluations == sum(log.select("nevals"))
