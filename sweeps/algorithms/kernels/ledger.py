"""The one way to the objective: it counts calls, keeps the best so far and applies the NaN rule."""

import array
import math
import sys
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweeps.compiled import Kernel, inlined, kernel, objective_kernel
from sweeps.compiled.linkage import call_objective
from sweeps.problems.base import Floats

# Places in `Ledger.counts`.
ADDRESS, EVALUATIONS, GENERATION, LAST_BUSY, LIMIT, PAUSE, NEXT_SAMPLE, SAMPLES, MARKS = range(9)
# The run stops early at DEADLINE evaluations; at once, or with OVERRUN at the end of their batch.
DEADLINE, PATIENCE, STRIDE, OVERRUN = range(9, 13)
ENDED = 13  # set by an engine that has nothing more to try

NEVER = 1 << 62
# Operators that change nothing make no calls, and would never use up an evaluation budget.
IDLE_GENERATIONS = 100_000
LARGEST = sys.float_info.max
_MOST_SAMPLES = 1800  # 100 a decade
_NO_TALLY, _NO_MARKS = np.empty(0), (np.array([NEVER], np.int64), np.empty((0, 0)))


class Ledger(NamedTuple):
    counts: NDArray[np.int64]
    data: NDArray[np.int64]  # the objective's table
    best: Floats  # fitness, then genome
    trace: Floats  # rows of generation, evaluations, best fitness
    marks: NDArray[np.int64]  # evaluation budgets, ascending, then NEVER
    snapshots: Floats  # per mark: generation, then `best`, then `tally`
    tally: Floats  # kept by the objective
    goal: float  # a loss at which to stop


def open_ledger(
    objective: Kernel, dimension: int, marks: list[int], goal: float, patience: int | None
) -> tuple[Ledger, "array.array[int]"]:
    """With its counts in a form that Python reads three times as fast."""
    may_stop = patience is not None or not math.isnan(goal)
    stride = 1 if may_stop and objective.batches == "single" else NEVER
    stopping = patience or NEVER, patience or NEVER, stride, objective.batches == "whole"
    counts = array.array("q", (objective.address, 0, 0, 0, NEVER, 0, 1, 0, 0, *stopping, 0))
    tally = objective.tally.values if objective.tally else _NO_TALLY
    best, trace = np.empty(1 + dimension), np.empty((_MOST_SAMPLES, 3))
    best.fill(math.nan)
    ends, snapshots = _NO_MARKS
    if marks:
        ends = np.array([*marks, NEVER], np.int64)
        snapshots = np.empty((len(marks), 2 + dimension + len(tally)))
    shared = np.frombuffer(counts, np.int64)
    return Ledger(shared, objective.table, best, trace, ends, snapshots, tally, goal), counts


@inlined
def next_sample(evaluations: int) -> int:
    """The trace's grid: 1, 2, ... 100, 105, ... 200, 210, ... 1000, 1050, ..."""
    if evaluations < 100:
        return evaluations + 1
    decade = 100
    while decade * 10 <= evaluations:
        decade *= 10
    return evaluations + (decade // 20 if evaluations < 2 * decade else decade // 10)


@inlined
def _sample(ledger: Ledger, evaluations: int) -> None:
    counts, trace, best = ledger.counts, ledger.trace, ledger.best[0]
    row = counts[SAMPLES]
    if not math.isnan(best) and (row == 0 or best < trace[row - 1, 2]):
        trace[row, 0], trace[row, 1], trace[row, 2] = counts[GENERATION], evaluations, best
        counts[SAMPLES] = row + 1
    counts[NEXT_SAMPLE] = next_sample(evaluations)


@inlined
def _record(ledger: Ledger, genomes: Floats, fitness: Floats) -> None:
    counts, best = ledger.counts, ledger.best
    evaluations, deadline, lowest = counts[EVALUATIONS], counts[DEADLINE], best[0]
    for i in range(len(fitness)):
        value = fitness[i]
        if not (value >= lowest or math.isnan(value)):
            best[0] = lowest = value
            for gene in range(genomes.shape[1]):
                best[1 + gene] = genomes[i, gene]
            deadline = evaluations + 1 + (0 if value <= ledger.goal else counts[PATIENCE])
        fitness[i] = math.inf if math.isnan(value) else min(value, LARGEST)
        evaluations += 1
        if evaluations == counts[NEXT_SAMPLE]:
            _sample(ledger, evaluations)
        if evaluations >= deadline and not counts[OVERRUN]:
            break
    counts[EVALUATIONS], counts[DEADLINE] = evaluations, deadline
    counts[LAST_BUSY] = counts[GENERATION]


@kernel(allocates=False)
def evaluate(ledger: Ledger, genomes: Floats, fitness: Floats) -> bool:
    """Fill `fitness`; returns False if the evaluation budget ran out first, or the run is to stop.

    Infinity is handed back as the largest float and NaN as infinity, so that a plain `<` ranks
    NaN behind everything.
    """
    counts = ledger.counts
    done = 0
    while done < len(genomes):
        if counts[EVALUATIONS] >= counts[LIMIT]:
            return False
        mark = counts[MARKS]
        stop = min(
            len(genomes), done + min(ledger.marks[mark] - counts[EVALUATIONS], counts[STRIDE])
        )
        call_objective(counts[ADDRESS], genomes[done:stop], fitness[done:stop], ledger.data)
        _record(ledger, genomes[done:stop], fitness[done:stop])
        done = stop
        if counts[EVALUATIONS] == ledger.marks[mark]:
            ledger.snapshots[mark, 0] = counts[GENERATION]
            for place in range(len(ledger.best)):
                ledger.snapshots[mark, 1 + place] = ledger.best[place]
            for place in range(len(ledger.tally)):
                ledger.snapshots[mark, 1 + len(ledger.best) + place] = ledger.tally[place]
            counts[MARKS] = mark + 1
            counts[PAUSE] = counts[GENERATION]
        if counts[EVALUATIONS] >= counts[DEADLINE] and (
            done == len(genomes) or not counts[OVERRUN]
        ):
            return False
    return True


@inlined
def next_generation(ledger: Ledger) -> bool:
    """Begin a generation, unless it is time to hand control back to Python."""
    if ledger.counts[GENERATION] >= ledger.counts[PAUSE]:
        return False
    ledger.counts[GENERATION] += 1
    return True


@objective_kernel
def undefined(genomes: Floats, fitness: Floats, data: Any) -> None:
    """An objective to count and compile against, without calling anyone's real one."""
    for i in range(len(fitness)):
        fitness[i] = math.nan
