"""Time per evaluation of whole runs, on the synthetic 303-point spectrum of the Valdés study."""

import math
import re
import statistics
import time
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numba
import numpy as np

import sweeps
from alignment.peak_fitting.problem import PeakFit
from benchmarks import peers
from benchmarks.harness import Row, best_seconds, duration
from benchmarks.peers import Floats
from sweeps.problems.base import Objective
from sweeps.problems.python import PythonProblem

SPECTRUM = PeakFit().load()
X, Y = SPECTRUM.x, SPECTRUM.y
DE = sweeps.DE(
    strategy="rand/1/exp",
    population_size=peers.POPULATION,
    generations=peers.GENERATIONS,
    differential_weight=peers.WEIGHT,
    crossover_rate=peers.CROSSOVER_RATE,
)
GA = sweeps.GA(crossover_rate=0.8, mutation_rate=0.04, generations=peers.GENERATIONS)
Search = Callable[[int], tuple[float, int]]


@numba.njit(fastmath=True)
def numba_rmse(genome: Floats) -> float:
    total = 0.0
    for i in range(len(X)):
        value = (genome[0] * X[i] + genome[1]) * X[i] + genome[2]
        for gene in range(3, len(genome), 4):
            offset = X[i] - genome[gene]
            z = offset / max(genome[gene + 2] if offset <= 0 else genome[gene + 3], 1e-100)
            value += genome[gene + 1] * math.exp(-z * z)
        total += (value - Y[i]) ** 2
    return math.sqrt(total / len(X))


def numpy_rmse(genome: Floats) -> float:
    position, height, left, right = genome[3:].reshape(-1, 4).T
    offset = X - position[:, None]
    z = offset / np.maximum(np.where(offset <= 0, left[:, None], right[:, None]), 1e-100)
    residual = (genome[0] * X + genome[1]) * X + genome[2] + height @ np.exp(-z * z) - Y
    return math.sqrt(residual @ residual / len(X))


def our_kernel_from_python() -> peers.Function:
    """One compiled call with the genome alone, which is the cheapest that a peer could do."""
    from sweeps.compiled.linkage import call_objective

    kernel = SPECTRUM.kernel()
    address, table = kernel.address, kernel.table.copy()

    @numba.njit
    def rmse(genome: Floats) -> float:
        fitness = np.empty(1)
        call_objective(address, genome.reshape(1, -1), fitness, table.copy())
        return fitness[0]

    rmse.data = kernel  # keeps the arrays alive
    return rmse


def cheap(genome: Floats) -> float:
    return genome.dot(genome)


class Speed(NamedTuple):
    seconds: float
    fitness: float

    def __str__(self) -> str:
        return f"{duration(self.seconds)}, fitness {self.fitness:.4g}"


def race(searches: dict[str, Search], seeds: int = 5) -> dict[str, Speed]:
    """The least time per evaluation and the median fitness; contestants take turns by seed."""
    seconds: dict[str, list[float]] = {name: [] for name in searches}
    fitness: dict[str, list[float]] = {name: [] for name in searches}
    for seed in range(seeds):
        for name, search in searches.items():
            start = time.process_time()
            best, evaluations = search(seed)
            seconds[name].append((time.process_time() - start) / evaluations)
            fitness[name].append(best)
    return {name: Speed(min(seconds[name]), statistics.median(fitness[name])) for name in searches}


def ours(objective: Objective, algorithm: sweeps.Algorithm, seed: int) -> tuple[float, int]:
    found = sweeps.minimize(objective, algorithm, seed=seed)
    return found.best_fitness, found.evaluations


def row(case: str, speeds: dict[str, Speed], peer: str, target: float) -> Row:
    ratio = speeds[peer].seconds / speeds["ours"].seconds
    return Row(case, str(speeds["ours"]), f"{peer}: {speeds[peer]}", ratio, at_least=target)


def kernel_alone() -> Row:
    """The floor under the rows above, and the vector instructions in its machine code."""
    kernel = SPECTRUM.kernel()
    best = sweeps.minimize(SPECTRUM, DE).best_genome
    genomes = best * np.random.default_rng(0).normal(1, 1e-6, (20_000, 15))  # none is remembered
    fitness = np.empty(len(genomes))
    seconds = best_seconds(lambda: kernel.function(genomes, fitness, kernel.table), 9) / len(
        genomes
    )
    # Cached code cannot be inspected, so compile it again.
    fresh = numba.njit(kernel.function.py_func, error_model="numpy", _nrt=False)
    fresh(genomes[:1], fitness[:1], kernel.table)
    assembly = fresh.inspect_asm(fresh.signatures[0])
    registers = Counter(re.findall(r"v(?:fn?madd\w+|mul)pd\s.*%([xyz]mm)\d+\n", assembly))
    counts = ", ".join(f"{count} on {name}" for name, count in registers.most_common()) or "none"
    return Row("The RMSE kernel alone", f"{duration(seconds)}; vector multiplies: {counts}", "")


def measure() -> Iterator[Row]:
    box = SPECTRUM.lower, SPECTRUM.upper
    searches = {
        "ours": partial(ours, SPECTRUM, DE),
        "pygmo, plain Numba": partial(peers.pygmo_de, numba_rmse, *box),
        "fcmaes, plain Numba": partial(peers.fcmaes_de, numba_rmse, *box),
        "pygmo, our kernel": partial(peers.pygmo_de, our_kernel_from_python(), *box),
    }
    speeds = race(searches)
    for peer, target in zip(list(searches)[1:], (25, 25, 6), strict=True):
        yield row("DE, per evaluation", speeds, peer, target)

    searches = {
        "ours": partial(ours, SPECTRUM, GA),
        "DEAP eaSimple, NumPy, lists": partial(peers.deap_ga, numpy_rmse, *box, tuned=False),
        "DEAP eaSimple, NumPy, arrays": partial(peers.deap_ga, numpy_rmse, *box),
    }
    speeds = race(searches)
    for peer in list(searches)[1:]:
        yield row("GA, per evaluation", speeds, peer, 250)
    yield kernel_alone()

    sphere = PythonProblem(objective=cheap, dimension=15, lower=-5, upper=5).load()
    box = sphere.lower, sphere.upper
    des = {"pygmo": peers.pygmo_de, "fcmaes": peers.fcmaes_de, "SciPy": peers.scipy_de}
    searches = {name: partial(peer, cheap, *box) for name, peer in des.items()}
    searches["pymoo"] = partial(peers.pymoo_de, cheap, *box)
    speeds = race({"ours": partial(ours, sphere, DE), **searches}, seeds=3)
    for peer in searches:
        yield row("DE, the same cheap Python objective", speeds, peer, 1)
    deap = partial(peers.deap_ga, cheap, *box)
    speeds = race({"ours": partial(ours, sphere, GA), "DEAP": deap}, seeds=3)
    yield row("GA, the same cheap Python objective", speeds, "DEAP", 1)
