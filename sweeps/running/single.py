"""One run, in this process, stored nowhere."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sweeps.algorithms.base import Algorithm
from sweeps.errors import InputError
from sweeps.identity.ids import Budget
from sweeps.io.console import note
from sweeps.parameters import Parameters
from sweeps.problems.base import Floats, Objective, Problem
from sweeps.registry import Role
from sweeps.study.block import Block


@dataclass(frozen=True)
class Minimum:
    """The best that a run found. `trace` has rows of generation, evaluations and best fitness.

    `solution` holds the variables by name, and `measures` the further columns of a sweep's row,
    such as `violation`.
    """

    best_fitness: float
    best_genome: Floats
    generations: int
    evaluations: int
    seconds: float
    trace: Floats = field(repr=False)
    solution: dict[str, Any] = field(default_factory=dict)
    measures: dict[str, float] = field(default_factory=dict)
    stopped_by: str = "budget"

    @property
    def violation(self) -> float:
        return self.measures.get("violation", 0.0)


def minimize(
    problem: Problem | Objective | Mapping[str, Any] | str,
    algorithm: Algorithm | Mapping[str, Any] | str = "de",
    *,
    seed: int = 0,
) -> Minimum:
    """Make one run here, store nothing, and return what a sweep's row would hold.

        sweeps.minimize({"kind": "rastrigin", "dimension": 5}, sweeps.DE(generations=300), seed=1)

    `problem` and `algorithm` are each a kind's name, a block as a dict with single values, or a
    model. `seed` decides every draw. The result has `best_fitness`, `best_genome`, `solution` (the
    variables by name), `measures`, `violation`, `generations`, `evaluations`, `stopped_by`,
    `seconds` and `trace`. An exception from the objective passes through.
    """
    from sweeps.algorithms.trajectory import run_trajectory

    if not 0 <= seed < 2**63:
        raise InputError(f"seed must be from 0 to 2^63 - 1, not {seed}")
    objective = problem if isinstance(problem, Objective) else _model("problem", problem).load()
    model = _model("algorithm", algorithm)
    try:
        model.variant_on(objective)
    except ValueError as error:
        raise InputError(f"the algorithm: {error}") from None
    searcher = model.model_copy(update=model.visible_budget())
    trajectory = run_trajectory(objective, searcher, seed, [model.budget()])
    if trajectory.failure is not None:
        raise trajectory.failure
    for text in trajectory.remarks:
        note(f"warning: {type(model).__name__} {text}")
    point = trajectory.checkpoints[0]
    solution = objective.layout.keywords(point.best_genome[None])[0] if objective.layout else {}
    return Minimum(*point[1:6], trajectory.trace, solution, point.measures, point.stopped_by)


def best_by_generation(objective: Objective, algorithm: Algorithm, seed: int) -> Floats:
    """The best genome so far at the start and after each of the algorithm's generations.

        best_by_generation(Bowl().load(), sweeps.DE(generations=10), seed=1)  # 11 rows

    `objective` is what a problem's `load` returns, and `algorithm` needs a budget in generations.
    The run is made here, with `seed`, and is not stored.
    """
    from sweeps.algorithms.trajectory import run_trajectory

    if (budget := algorithm.budget()).unit != "generations":
        raise InputError("best_by_generation needs an algorithm with a budget in generations")
    budgets = [Budget("generations", count) for count in range(budget.count + 1)]
    trajectory = run_trajectory(objective, algorithm, seed, budgets)
    if trajectory.failure is not None:
        raise trajectory.failure
    return np.array([checkpoint.best_genome for checkpoint in trajectory.checkpoints])


def _model(role: Role, given: Any) -> Any:
    if isinstance(given, Parameters):
        return given
    if not isinstance(given, Mapping | str):
        raise InputError(
            f"the {role} must be a kind's name, a dict or a model; for your own function, give "
            '{"kind": "python", "objective": f, "lower": ..., "upper": ..., "dimension": ...}'
        )
    table = {"kind": given} if isinstance(given, str) else given
    block = Block(role, table, Path.cwd(), lambda key: f"the {role}")
    if block.size() > 1:
        raise block.error("a list makes a sweep; give single values, or use sweeps.run")
    return next(block.expand())[1]
