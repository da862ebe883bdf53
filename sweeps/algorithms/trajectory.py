"""Run one trajectory: a pure function of objective, algorithm and seed."""

import contextlib
import math
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, NoReturn

import numpy as np

from sweeps.algorithms.base import Algorithm, CompiledAlgorithm
from sweeps.algorithms.detours import Detours, Spread
from sweeps.algorithms.kernels import ledger
from sweeps.algorithms.replay import Log
from sweeps.algorithms.run import BudgetSpent, Checkpoint, OutOfTime, TrackedRun
from sweeps.compiled import Kernel
from sweeps.global_randomness import global_states_kept, seeded_globals
from sweeps.identity.ids import Budget
from sweeps.problems.base import Floats, Objective
from sweeps.problems.variables import Layout, Variable

_NOTHING, _UNTIL_SPENT = contextlib.nullcontext(), contextlib.suppress(BudgetSpent)
_FRESH_NOISE = 0x9E3779B9  # turns a seed into another that no study is likely to use


class Trajectory(NamedTuple):
    checkpoints: list[Checkpoint]  # those reached before any failure
    trace: Floats  # rows of generation, evaluations, best fitness
    failure: BaseException | None
    remarks: tuple[str, ...] = ()
    first_error: str = ""  # of those that the problem forgives
    standing: tuple[int, float] = (0, math.nan)  # evaluations made, and the lowest loss


def run_trajectory(
    objective: Objective,
    algorithm: Algorithm,
    seed: int,
    budgets: Sequence[Budget],
    timeout: float | None = None,
    log: Log | None = None,
    spread: Spread | None = None,
    watch: Callable[[Trajectory], None] | None = None,
) -> Trajectory:
    """Run to the largest budget, keeping a checkpoint at each. `watch` gets it every few seconds
    as it stands. Only Ctrl-C escapes, and Diverged if the run does not follow `log`."""
    run, failure, compiled = None, None, isinstance(algorithm, CompiledAlgorithm)
    points: list[Checkpoint] = []

    def so_far(run: TrackedRun, failure: BaseException | None = None) -> Trajectory:
        for point in run.checkpoints[len(points) :]:
            points.append(
                _reevaluated(objective, point, seed) if objective.reevaluations else point
            )
        remarks = () if compiled else tuple(run.remarks())
        return Trajectory(points[:], run.trace(), failure, remarks, run.first_error, run.standing)

    try:
        with objective.running(seed), _NOTHING if compiled else seeded_globals(seed):
            kernel, detours = objective.kernel(), None
            if log or objective.parallel or kernel.remembers:
                detours = Detours(objective, kernel, seed, log, spread)
                kernel = detours.kernel
            run = TrackedRun(objective, seed, budgets, timeout, algorithm.stopping_rules(), kernel)
            if detours:
                detours.between_calls = run.between_calls
            if watch:
                run.watcher = lambda run: watch(so_far(run))
            if log:
                log.shares_generators = not compiled
                run.count_earlier(lambda: log.seconds_saved)
            with _alarm(timeout) if timeout else _NOTHING, _UNTIL_SPENT:
                algorithm.search(run)
            run.close()
    except (Exception, OutOfTime, SystemExit) as error:
        if isinstance(error, SystemExit) and _raised_by_termination(error):
            raise
        failure = error
    if run is None:
        return Trajectory([], np.empty((0, 3)), failure)
    if failure is not None:
        run.salvage()
    try:
        return so_far(run, failure)
    except Exception as error:
        remarks = () if compiled else tuple(run.remarks())
        return Trajectory(points, run.trace(), failure or error, remarks)


def _reevaluated(objective: Objective, point: Checkpoint, seed: int) -> Checkpoint:
    """With noise that the run has not seen, and that is the same for each of its budgets."""
    if math.isnan(point.best_fitness):
        return point
    with global_states_kept(), objective.running(seed ^ _FRESH_NOISE):
        draws = [objective.assess(point.best_genome) for _ in range(objective.reevaluations)]
    draws = [draw for draw in draws if not draw[1].pop("errors", 0)] or [(math.nan, {})]
    names = {name: None for _, measures in draws for name in measures}
    means = {n: float(np.mean([m[n] for _, m in draws if n in m])) for n in names}
    fitness = float(np.mean([fitness for fitness, _ in draws]))
    return point._replace(best_fitness=fitness, measures=point.measures | means)


def _raised_by_termination(error: BaseException) -> bool:
    """A worker told to shut down exits from its signal handler; that is no fault of the run."""
    handler = getattr(signal.getsignal(signal.SIGTERM), "__code__", None)
    entry = error.__traceback__
    while entry is not None and entry.tb_frame.f_code is not handler:
        entry = entry.tb_next
    return entry is not None


@contextlib.contextmanager
def _alarm(seconds: float) -> Iterator[None]:
    """Interrupt Python code that does not return; `Run` itself looks at the clock between calls."""
    if threading.current_thread() is not threading.main_thread() or not hasattr(signal, "SIGALRM"):
        yield
        return

    def interrupt(*_: object) -> NoReturn:
        raise OutOfTime

    previous = signal.signal(signal.SIGALRM, interrupt)
    try:
        signal.setitimer(signal.ITIMER_REAL, seconds)
        yield
    finally:
        try:
            signal.setitimer(signal.ITIMER_REAL, 0)
        finally:
            signal.signal(signal.SIGALRM, previous)


class _Undefined(Objective):
    def kernel(self) -> Kernel:
        return Kernel(ledger.undefined)


def compile_for(algorithm: Algorithm, *, discrete: bool = False) -> None:
    """Compile or load what `algorithm` needs, so that no run's clock counts it."""
    objective = _Undefined([0.0], [2.0])
    objective.layout = Layout({"bit": Variable(bits=1)}) if discrete else None
    run = TrackedRun(objective, 0, [Budget("generations", 1)])
    if isinstance(algorithm, CompiledAlgorithm):
        algorithm.search(run)
    else:
        run.evaluate([0.0])
