"""The test functions' formulas."""

import math
from typing import Any

from sweeps.compiled import objective_kernel
from sweeps.problems.base import Floats

_SCHWEFEL_PEAK = 418.9828872724338  # the largest x sin(sqrt(x)) on [0, 500]


@objective_kernel
def sphere(genomes: Floats, fitness: Floats, data: Any) -> None:
    for i in range(len(genomes)):
        total = 0.0
        for x in genomes[i]:
            total += x * x
        fitness[i] = total


@objective_kernel
def rosenbrock(genomes: Floats, fitness: Floats, data: Any) -> None:
    for i in range(len(genomes)):
        x, total = genomes[i], 0.0
        for gene in range(len(x) - 1):
            total += 100 * (x[gene + 1] - x[gene] ** 2) ** 2 + (1 - x[gene]) ** 2
        fitness[i] = total


@objective_kernel
def rastrigin(genomes: Floats, fitness: Floats, data: Any) -> None:
    for i in range(len(genomes)):
        total = 0.0
        for x in genomes[i]:
            total += x * x + 10 * (1 - math.cos(2 * math.pi * x))
        fitness[i] = total


@objective_kernel
def ackley(genomes: Floats, fitness: Floats, data: Any) -> None:
    dimension = genomes.shape[1]
    for i in range(len(genomes)):
        squares = waves = 0.0
        for x in genomes[i]:
            squares, waves = squares + x * x, waves + math.cos(2 * math.pi * x)
        funnel = -20 * math.expm1(-0.2 * math.sqrt(squares / dimension))
        fitness[i] = funnel + (math.e - math.exp(waves / dimension))


@objective_kernel
def griewank(genomes: Floats, fitness: Floats, data: Any) -> None:
    for i in range(len(genomes)):
        squares, product = 0.0, 1.0
        for gene, x in enumerate(genomes[i]):
            squares, product = squares + x * x, product * math.cos(x / math.sqrt(gene + 1))
        fitness[i] = squares / 4000 + (1 - product)


@objective_kernel
def schwefel(genomes: Floats, fitness: Floats, data: Any) -> None:
    for i in range(len(genomes)):
        total = 0.0
        for x in genomes[i]:
            total += _SCHWEFEL_PEAK - x * math.sin(math.sqrt(abs(x)))
        fitness[i] = total
