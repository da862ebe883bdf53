import itertools

import numpy as np
import pytest
from scipy import optimize, stats

import sweeps
from sweeps.algorithms.kernels import de, ep, shade
from sweeps.algorithms.kernels.population import Box

GENOMES = np.array([[1.0], [10.0], [100.0], [1e3], [1e4], [1e5]])
F = 0.25


def state(seed=0):
    return np.random.SFC64(seed).state["state"]["state"]


def open_box(dimension, lower=-np.inf, upper=np.inf):
    return Box(*(np.full(dimension, float(value)) for value in (lower, upper, upper - lower)))


def trials(genomes, rounds, box=None, best=2, **settings):
    box, rng = box or open_box(genomes.shape[1]), state()
    model = sweeps.DE(**{"differential_weight": F} | settings)
    how = de.start(model.effective(), box, genomes, np.zeros(len(genomes)))[0]
    made = np.empty((rounds, *genomes.shape))
    for generation in made:
        de.make_trials(rng, box, how, genomes, best, generation, np.full((len(genomes), 2), -1))
    return made


@pytest.mark.parametrize("crossover", ["bin", "exp"])
@pytest.mark.parametrize(
    ("mutant", "partners", "formula"),
    [
        ("rand/1", 3, lambda a, b, c: a + F * (b - c)),
        ("rand/2", 5, lambda a, b, c, d, e: a + F * (b - c + d - e)),
        ("best/1", 2, lambda a, b: 100 + F * (a - b)),
        ("current-to-best/1", 2, lambda a, b: 1 + F * (100 - 1) + F * (a - b)),
    ],
)
def test_mutants_are_those_of_the_formula_with_distinct_partners(
    mutant, partners, formula, crossover
):
    made = trials(GENOMES, 2000, strategy=f"{mutant}/{crossover}")[:, 0, 0]
    assert set(made) == {
        formula(*rows) for rows in itertools.permutations(GENOMES[1:, 0], partners)
    }


@pytest.mark.parametrize(
    ("strategy", "mean"), [("rand/1/bin", 1 + 9 * 0.6), ("rand/1/exp", (1 - 0.6**10) / (1 - 0.6))]
)
def test_crossover_takes_the_expected_number_of_genes_and_at_least_one(strategy, mean):
    genomes = np.random.default_rng(0).random((20, 10))
    taken = trials(genomes, 1000, strategy=strategy, crossover_rate=0.6) != genomes
    assert taken.sum(axis=2).min() == 1
    assert taken.mean(axis=(0, 1)) == pytest.approx(mean / 10, abs=0.012)
    edges = (taken != np.roll(taken, 1, axis=2)).sum(axis=2)
    assert (edges.max() == 2) == strategy.endswith("exp")


def test_each_way_back_into_the_bounds():
    genomes, box = np.array([[0.5], [0.0], [1.0], [1.0]]), open_box(1, 0, 1)

    def made(boundary):  # mutants of the first row are 0, -1 and 3
        return set(trials(genomes, 200, box, differential_weight=2, boundary=boundary)[:, 0, 0])

    assert made("clip") == {0, 1}
    assert made("midpoint") == {0, 0.25, 0.75}
    assert len(made("resample")) > 100


@pytest.mark.parametrize("dimension", [5, 8, 13, 63, 64, 65, 71, 200])
def test_every_gene_outside_its_own_bounds_is_repaired_and_no_other(dimension):
    rng = np.random.default_rng(dimension)
    lower, upper = -rng.uniform(1, 2, dimension), rng.uniform(1, 2, dimension)
    genomes, box = rng.uniform(lower, upper, (6, dimension)), Box(lower, upper, upper - lower)
    settings = {"differential_weight": 1, "boundary": "midpoint"}
    free, repaired = trials(genomes, 20, **settings), trials(genomes, 20, box, **settings)
    edge = free.clip(lower, upper)
    assert np.array_equal(repaired, np.where(free == edge, free, (edge + genomes) / 2))


@pytest.mark.parametrize(("dimension", "rate"), [(9, 0), (20, 0.5), (90, 0.9), (12, 0.9)])
def test_an_exponential_trial_differs_from_its_present_parent_in_one_run(dimension, rate):
    seen = []

    def squares(genomes):
        seen.append(genomes.copy())
        return (genomes**2).sum(axis=1)

    problem = {"kind": "python", "objective": squares, "vectorized": True, "dimension": dimension}
    settings = {"population_size": 30, "crossover_rate": rate, "generations": 15}
    sweeps.minimize(
        problem | {"lower": -1, "upper": 1}, sweeps.DE(strategy="rand/1/exp", **settings)
    )
    parents, *generations = seen
    assert len(generations) == 15
    for made in generations:
        differs = made != parents
        assert ((differs & ~np.roll(differs, 1, axis=1)).sum(axis=1) <= 1).all()
        parents = np.where(
            ((made**2).sum(axis=1) <= (parents**2).sum(axis=1))[:, None], made, parents
        )


def test_rand_1_exp_gives_the_distribution_that_scipys_gives():
    def rastrigin(x):
        return (x * x + 10 * (1 - np.cos(2 * np.pi * x))).sum(axis=0)

    def scipys(seed):
        rng = np.random.default_rng(seed)
        start = rng.uniform(-5.12, 5.12, (20, 5))
        settings = {"mutation": 0.5, "recombination": 0.7, "maxiter": 40, "tol": 0, "polish": False}
        return optimize.differential_evolution(
            rastrigin, [(-5.12, 5.12)] * 5, strategy="rand1exp", init=start, rng=rng,
            updating="deferred", vectorized=True, **settings,
        ).fun  # fmt: skip

    def ours(strategy):
        settings = {"population_size": 20, "crossover_rate": 0.7, "generations": 40}
        problem, algorithm = (
            {"kind": "rastrigin", "dimension": 5},
            sweeps.DE(strategy=strategy, **settings),
        )
        return [sweeps.minimize(problem, algorithm, seed=seed).best_fitness for seed in range(400)]

    theirs = [scipys(seed) for seed in range(100)]
    assert stats.ks_2samp(ours("rand/1/exp"), theirs).pvalue > 0.05
    assert stats.ks_2samp(ours("rand/1/bin"), theirs).pvalue < 0.001  # the test can tell


def test_shade_remembers_the_weighted_means_of_its_successes():
    tried = np.array([[0.2, 0.1], [0.8, 0.9], [0.5, 0.5]])
    history = shade.History(np.full((2, 2), 0.5), tried, np.zeros(2, np.int64))
    shade.learn(history, np.array([5.0, 5.0, 5.0]), np.array([4.0, 2.0, 6.0]), False)
    lehmer = (1 * 0.04 + 3 * 0.64) / (1 * 0.2 + 3 * 0.8)
    assert history.memory.ravel() == pytest.approx([lehmer, (0.1 + 3 * 0.9) / 4, 0.5, 0.5])


def test_shade_solves_rastrigin_as_published():
    found = sweeps.minimize("rastrigin", sweeps.DE(strategy="shade", evaluations=100_000))
    assert found.best_fitness < 1e-8


def mutated(mutation, dimension=4, size=5000):
    box = Box(np.full(dimension, -np.inf), np.full(dimension, np.inf), np.full(dimension, 10.0))
    settings = sweeps.EP(mutation=mutation).effective()
    code, _, smallest, pool, *_ = ep.start(
        settings, box, np.zeros((size, dimension)), np.zeros(size)
    )
    ep.mutate(state(), box, code, smallest, pool)
    return pool.genomes[size:].ravel(), pool.steps[size:].ravel()


def test_the_fixed_step_is_alpha_times_a_normal_draw():
    moves, _ = mutated("fixed")
    assert stats.kstest(moves / 0.01, "norm").pvalue > 0.01


@pytest.mark.parametrize("size", [1, 2, 7, 16, 33])
@pytest.mark.parametrize("algorithm", ["ep", "ga"])
def test_plus_selection_breeds_from_the_best_so_far(algorithm, size):
    """Steps are so short that a child shows whose it is."""
    seen = []

    def height(genomes):
        seen.append(genomes[:, 0].copy())
        return genomes[:, 0]

    problem = {"kind": "python", "objective": height, "vectorized": True, "lower": [0], "upper": 1}
    settings = {"mutation": "fixed", "step": 1e-9, "population_size": size}
    if algorithm == "ga":
        settings = {"scheme": "steady_state", "selection": "uniform", "population_size": size + 1}
        settings |= {"crossover_rate": 0, "mutation_rate": 1, "mutation_sigma": 1e-9}
    sweeps.minimize(problem, {"kind": algorithm, "generations": 12} | settings)
    assert len(seen) == 13
    for generation in range(1, 13):
        best = np.sort(np.concatenate(seen[:generation]))[: len(seen[0])]
        assert np.abs(seen[generation][:, None] - best).min(axis=1).max() < 1e-7
        if algorithm == "ep":
            assert np.sort(seen[generation]) == pytest.approx(best, abs=1e-7)


@pytest.mark.parametrize(("mutation", "shape"), [("gaussian", "norm"), ("cauchy", "cauchy")])
def test_self_adaptive_steps_are_log_normal(mutation, shape):
    moves, steps = mutated(mutation)
    assert stats.kstest(moves / steps, shape).pvalue > 0.01
    assert np.log(steps).std() == pytest.approx(np.sqrt(1 / 8 + 1 / 4), rel=0.03)


@pytest.mark.parametrize("seed", range(20))
def test_the_tournament_keeps_the_best_and_no_nan(seed):
    fitness = np.random.default_rng(seed).permutation([*range(14), *[np.inf] * 6])
    pool = ep.Pool(fitness[:, None].copy(), fitness[:, None].copy(), fitness)
    ep.hold_tournament(state(seed), 3, pool, np.empty(20, np.int64), np.empty(20, np.int64))
    survivors = fitness[:10]
    assert (survivors.min(), len(set(survivors))) == (0, 10)
    assert np.isfinite(survivors).all()
    assert pool.genomes[:10, 0].tolist() == pool.steps[:10, 0].tolist() == survivors.tolist()
