"""One trajectory, as an algorithm sees it."""

import contextlib
import functools
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sweeps.algorithms.kernels import ledger as book
from sweeps.algorithms.kernels.population import any_outside, box_of, empty_rows, scatter
from sweeps.algorithms.kernels.randomness import State, seeded
from sweeps.compiled import Kernel
from sweeps.identity.ids import Budget
from sweeps.problems.base import Floats, Objective

_SLICE_SECONDS = 0.02  # compiled code cannot be interrupted, so it runs in slices
WATCH_SECONDS = 3.0
_LONGEST_GENERATION = 1_000_000  # calls of `evaluate`


class BudgetSpent(BaseException):
    """Ends a search in mid-generation. Not an Exception, so that a user's `except` lets it by."""


class OutOfTime(BaseException):
    """The run has passed the study's timeout."""


class Checkpoint(NamedTuple):
    """What a run with this budget alone would have ended with."""

    budget: Budget
    best_fitness: float
    best_genome: Floats
    generations: int
    evaluations: int
    seconds: float
    measures: dict[str, float]
    stopped_by: str


class Run:
    """What `Algorithm.search` is given: the bounds, a generator and the counted objective.

        while run.next_generation():
            fitness = run.evaluate(run.rng.uniform(run.lower, run.upper))

    Attributes: `lower`, `upper`, `dimension`, `constrained`, `seed`, `rng`, and `initial_count`,
    the number of known solutions that the problem gives. Lower is better here, also for a problem
    that is maximised, and an infeasible genome gets a value above 1e200. Only evosweep makes one.
    """

    _earlier_seconds: Callable[[], float] = float  # that replayed evaluations once took

    def __init__(
        self,
        objective: Objective,
        seed: int,
        budgets: Sequence[Budget],
        timeout: float | None = None,
        stops: Mapping[str, float] | None = None,
        kernel: Kernel | None = None,
    ) -> None:
        self.lower, self.upper = objective.lower.copy(), objective.upper.copy()
        self.dimension, self.constrained = objective.dimension, objective.constrained
        self.seed = seed
        self._objective = objective
        self._kernel = kernel or objective.kernel()
        generations, self._marks = _counts_of(tuple(budgets))
        self._generations, self._marks_collected = list(generations), 0
        self._goals, goal, patience = {}, math.nan, None
        if stops:
            self._goals = _goals(objective, stops)
            goal, patience = max(self._goals.values(), default=goal), stops.get("patience")
        self._ledger, self._counts = book.open_ledger(
            self._kernel, self.dimension, self._marks, goal, int(patience) if patience else None
        )
        self._unused_initial = objective.initial
        self.initial_count = 0 if objective.initial is None else len(objective.initial)
        self._reported: dict[str, float] = {}
        self._is_reported_late = False
        if not self._generations:
            self._counts[book.LIMIT] = self._marks[-1]
        self._checkpoints: list[Checkpoint] = []
        self._timeout = timeout or math.inf
        self._started = time.perf_counter()
        self._outside = self._refusals = 0
        self._limits: tuple[Floats, Floats] | None = None
        self._unmarked_calls = 0  # of `evaluate`, since `next_generation` was last called
        self._has_generations = self._is_over = False

    @functools.cached_property
    def rng(self) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64(self.seed))

    def initial_population(self, size: int) -> Floats:
        """`size` genomes, one per row, from where the problem says to start; known ones first."""
        genomes = np.array(self._objective.initial_population(self.rng, size), float, order="C")
        if self.constrained:
            np.minimum(np.maximum(genomes, self.lower, out=genomes), self.upper, out=genomes)
        if (known := self._unused_initial) is not None:
            genomes[: len(known)], self._unused_initial = known[:size], known[size:]
        return genomes

    def report(self, **numbers: float) -> None:
        """Set result columns of the algorithm's own. A row holds what was set when it ended."""
        self._reported |= {name: float(number) for name, number in numbers.items()}
        self._is_reported_late |= self._is_over

    def evaluate(self, genomes: ArrayLike) -> Any:
        """The fitness of each row, or of a single genome. NaN comes back as infinity.

        The search ends here if its evaluations run out. A genome outside the bounds is evaluated
        and counted, but cannot become the run's best.
        """
        rows = np.array(genomes, np.float64, order="C", ndmin=2)
        if rows.size == 0:
            return np.empty(0)
        if rows.shape[1:] != (self.dimension,):
            raise ValueError(f"expected rows of {self.dimension} genes, not shape {rows.shape}")
        self._check_generations()
        self._limits = self._limits or self._objective.limits()
        if self.constrained and any_outside(rows, *self._limits):
            outside = self._objective.outside(rows)
            edges = np.flatnonzero(np.diff(outside)) + 1
            pieces = zip(np.split(rows, edges), outside[[0, *edges]], strict=True)
            fitness = np.concatenate(
                [self._score_outside(piece) if out else self._score(piece) for piece, out in pieces]
            )
        else:
            fitness = self._score(rows)
        return float(fitness[0]) if np.ndim(genomes) == 1 else fitness

    def _check_generations(self) -> None:
        if self._is_over:
            raise BudgetSpent
        self._unmarked_calls += 1
        if self._generations and self._unmarked_calls > _LONGEST_GENERATION:
            raise ValueError(
                f"the algorithm called evaluate {_LONGEST_GENERATION:,} times without "
                "next_generation, so its generations never end; give it a budget in evaluations"
            )

    def _score_outside(self, rows: Floats) -> Floats:
        """The ledger counts these as NaN, and the algorithm gets their values."""
        counts = self._counts
        counts[book.ADDRESS] = Kernel(book.undefined).address
        try:
            for row in range(len(rows)):
                self._outside += int(counts[book.EVALUATIONS] < counts[book.LIMIT])
                self._score(rows[row : row + 1])
        finally:
            counts[book.ADDRESS] = self._kernel.address
        tally = self._ledger.tally.copy()
        fitness = self._kernel.evaluate(rows)
        self._ledger.tally[:] = tally
        return np.where(np.isnan(fitness), np.inf, np.minimum(fitness, book.LARGEST))

    def _score(self, rows: Floats) -> Floats:
        fitness = np.empty(len(rows))
        complete = book.evaluate(self._ledger, rows, fitness)
        self._collect_marks()
        if not complete:
            raise BudgetSpent
        self._tick()
        return fitness

    def _tick(self) -> None:
        """A moment at which the run's state is whole."""

    def next_generation(self) -> bool:
        """Begin the next generation, or return False if the budget is spent."""
        self._has_generations, self._unmarked_calls = True, 0
        if self._is_over:  # it was told so before, and is going round for ever
            self._refusals += 1
            if self._refusals > book.IDLE_GENERATIONS:
                raise BudgetSpent
        if self._is_over or not self._end_generation():
            self._is_over = True
            return False
        self._counts[book.GENERATION] += 1
        return True

    def _seconds(self) -> float:
        seconds = time.perf_counter() - self._started
        if seconds > self._timeout:
            raise OutOfTime
        return seconds

    def _collect_marks(self) -> None:
        while self._marks_collected < self._counts[book.MARKS]:
            count = self._marks[self._marks_collected]
            row = self._ledger.snapshots[self._marks_collected]
            self._keep(Budget("evaluations", count), row[1:], int(row[0]), count, "budget")
            self._marks_collected += 1

    def _keep(
        self, budget: Budget, state: Floats, generations: int, evaluations: int, cause: str
    ) -> None:
        """`state` is the best loss, its genome and the objective's tally."""
        loss, genome = float(state[0]), state[1 : 1 + self.dimension].copy()
        tally = self._kernel.tally
        fitness, measures = tally.read(loss, state[1 + self.dimension :]) if tally else (loss, {})
        for name, number in self._reported.items():
            measures[f"algorithm_{name}" if name in measures or name == "violation" else name] = (
                number
            )
        if self._outside:
            measures["outside_bounds"] = self._outside
        if self._goals:
            cause = next((name for name, goal in self._goals.items() if loss <= goal), cause)
        spent = generations, evaluations, self._seconds() + self._earlier_seconds()
        self._checkpoints.append(Checkpoint(budget, fitness, genome, *spent, measures, cause))

    def _keep_present(self, budget: Budget, cause: str) -> None:
        ledger, counts = self._ledger, self._counts
        generation = counts[book.GENERATION if budget.unit == "generations" else book.LAST_BUSY]
        state = np.concatenate([ledger.best, ledger.tally]) if len(ledger.tally) else ledger.best
        self._keep(budget, state, generation, counts[book.EVALUATIONS], cause)

    def _is_stopped(self) -> bool:
        return self._counts[book.EVALUATIONS] >= self._counts[book.DEADLINE]

    def _end_generation(self) -> bool:
        """Keep the checkpoints that are due; returns whether any remain."""
        self._seconds()
        self._collect_marks()
        self._tick()
        counts = self._counts
        if counts[book.EVALUATIONS] >= counts[book.DEADLINE]:
            return False
        if self._generations and self._generations[-1] == counts[book.GENERATION]:
            self._keep_present(Budget("generations", self._generations.pop()), "budget")
            if self._marks and not self._generations:
                counts[book.LIMIT] = self._marks[-1]
        idle = counts[book.GENERATION] - counts[book.LAST_BUSY] >= book.IDLE_GENERATIONS
        remain = self._generations or (self._marks_collected < len(self._marks) and not idle)
        return bool(remain) and not counts[book.ENDED]


class TrackedRun(Run):
    """A run as evosweep itself sees it. None of this is for a user's `search`."""

    watcher: "Callable[[TrackedRun], None] | None" = None  # called every few seconds
    _watched = 0.0

    def _tick(self) -> None:
        if (
            self.watcher
            and (now := time.perf_counter()) > (self._watched or self._started) + WATCH_SECONDS
        ):
            self._watched = now
            self._collect_marks()
            self.watcher(self)

    def count_earlier(self, seconds: Callable[[], float]) -> None:
        self._earlier_seconds = seconds

    def between_calls(self) -> None:
        self._seconds()
        self._tick()

    @property
    def standing(self) -> tuple[int, float]:
        """The evaluations made, and the lowest loss."""
        return self._counts[book.EVALUATIONS], float(self._ledger.best[0])

    @property
    def checkpoints(self) -> list[Checkpoint]:
        return self._checkpoints

    def remarks(self) -> Iterator[str]:
        """What a user should hear about their algorithm."""
        if self._outside:
            yield (
                "evaluated genomes outside the bounds. They cost evaluations, but none counts as "
                "its best; the column outside_bounds counts them."
            )
        if self._is_reported_late:
            yield "called report after its budget was spent, which is too late for any row."
        if self._unused_initial is not None and len(self._unused_initial):
            yield "did not take all of the problem's initial solutions from initial_population."
        if self._generations and not self._has_generations and self._unmarked_calls > 1:
            yield (
                "never called next_generation, so a budget in generations does not limit it; give "
                "it evaluations for a fair comparison."
            )

    def drive(self, engine: ModuleType, settings: dict[str, Any], size: int) -> None:
        """Run a compiled engine from its first population to the end of the budget."""
        genomes, rng = self._first_population(size)
        box = box_of(self._objective)
        settings = settings | {"objective": self._objective}
        state = engine.start(settings, box, genomes, self._score(genomes))
        counts, stride = self._counts, 1
        while self._end_generation():
            pause = counts[book.GENERATION] + stride
            counts[book.PAUSE] = min(pause, self._generations[-1]) if self._generations else pause
            before = time.perf_counter()
            engine.evolve(self._ledger, rng, box, *state)
            if counts[book.GENERATION] == pause:
                growth = _SLICE_SECONDS / (time.perf_counter() - before + 1e-9)
                stride = max(1, int(stride * min(growth, 100)))

    def _first_population(self, size: int) -> tuple[Floats, State]:
        """With the generator's state after it."""
        draws_itself = type(self._objective).initial_population is not Objective.initial_population
        if draws_itself or self.initial_count:
            return self.initial_population(size), self.rng.bit_generator.state["state"]["state"]
        genomes, rng = empty_rows(size, self.dimension), seeded(self.seed)
        scatter(rng, self.lower, self.upper, genomes)
        return genomes, rng

    def salvage(self) -> None:
        """After a failure, keep the budgets that ended in the same generation before it."""
        with contextlib.suppress(OutOfTime):
            self._collect_marks()

    def close(self) -> None:
        """A search that stopped by itself would have stopped there under any larger budget."""
        self._collect_marks()
        cause = "patience" if self._is_stopped() else "algorithm"
        for count in self._marks[self._marks_collected :]:
            self._keep_present(Budget("evaluations", count), cause)
        for count in reversed(self._generations):
            self._keep_present(Budget("generations", count), cause)

    def trace(self) -> Floats:
        trace = self._ledger.trace[: self._counts[book.SAMPLES]].copy()
        return self._kernel.tally.traced(trace) if self._kernel.tally else trace

    @property
    def first_error(self) -> str:
        return self._kernel.tally.first_error if self._kernel.tally else ""


@functools.lru_cache(maxsize=1)  # seeds follow each other
def _counts_of(budgets: tuple[Budget, ...]) -> tuple[list[int], list[int]]:
    """Generations from the largest down, and evaluations from the smallest up."""
    generations = sorted((b.count for b in budgets if b.unit == "generations"), reverse=True)
    return generations, sorted(b.count for b in budgets if b.unit == "evaluations")


def _goals(objective: Objective, stops: Mapping[str, float]) -> dict[str, float]:
    """The loss at which each rule ends the run."""
    goals = {"target": objective.sign * stops["target"]} if "target" in stops else {}
    if "precision" in stops and objective.optimum is not None:
        best = objective.sign * objective.optimum
        goal = best + stops["precision"]
        # Rounding must not let a run stop short of the distance that analysis asks of it.
        goals["precision"] = (
            math.nextafter(goal, best) if goal - best > stops["precision"] else goal
        )
    return goals
