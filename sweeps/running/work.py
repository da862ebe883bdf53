"""What a worker does: turn tasks into rows."""

import contextlib
import functools
import math
import time
import timeit
import traceback
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cluster
from results_schema import Result, results_batch
from sweeps.algorithms.base import Algorithm
from sweeps.algorithms.replay import SLOW_SECONDS, Diverged, Log
from sweeps.identity.ids import run_id
from sweeps.problems.base import Floats, Objective
from sweeps.running import libraries
from sweeps.running.origin import origin
from sweeps.running.tasks import Report, Task, Workload, failed_rows, timeout_message

if TYPE_CHECKING:
    from sweeps.algorithms.trajectory import Trajectory

_OWN_FOLDERS = Path(__file__).parents[1], Path(cluster.__file__).parent
_LONGEST_ERROR = 1000


def work(workload: Workload, tasks: Iterable[Task]) -> Report:
    rows: list[Result] = []
    report = Report(None)
    for task in tasks:
        _check_node(workload, task.problem)
        attempts = _Attempts(workload, task, report)
        for place in range(len(task.seeds)):
            rows += attempts.rows(place)
    report.rows = results_batch(rows, origin())
    report.succeeded = [row.status for row in rows].count("ok")
    return report


def _check_node(workload: Workload, problem: int) -> None:
    """Raises cluster.Unfit."""
    if workload.libraries:
        libraries.check(workload.libraries)
        workload.libraries = {}
    if check := workload.checks.get(problem):
        check.confirm(workload.objectives[problem])


def _evaluate(problem: int, workload: Workload, item: tuple[Floats, int]) -> Any:
    """One of a generation's evaluations, perhaps for another worker."""
    from sweeps.algorithms.detours import evaluate_alone

    if workload.running != problem:
        _check_node(workload, problem)
    return evaluate_alone(workload.objectives[problem], *item)


class _Attempts:
    """The trajectories of a task, one at a time. All but their rows go into `report`."""

    def __init__(self, workload: Workload, task: Task, report: Report) -> None:
        from sweeps.algorithms.trajectory import run_trajectory

        self._workload, self._task, self._report = workload, task, report
        self._objective, self._run = workload.objectives[task.problem], run_trajectory
        evaluate = functools.partial(_evaluate, task.problem)
        self._spread = functools.partial(cluster.spread, evaluate, workload)
        self._seed, self._key, self._told = 0, "", 0
        self._log: Log | None = None

    def rows(self, place: int) -> list[Result]:
        task, report = self._task, self._report
        self._seed, self._key, self._told = task.seeds[place], task.trajectory_id(place), 0
        rows, reached = [], []
        try:
            with task.algorithm.built() as algorithm:
                trajectory = self._follow(algorithm)
            for text in trajectory.remarks:
                report.remarks.add(f"{type(algorithm).__name__} {text}")
            rows, failure = _rows(self._key, self._objective, trajectory), trajectory.failure
            reached = trajectory.checkpoints
            self._account(report, trajectory)
        except Exception as error:
            failure = error
        if failure is None:
            return rows
        ended = {checkpoint.budget for checkpoint in reached}
        if unreached := [budget for budget in task.budgets if budget not in ended]:
            rows += failed_rows(self._key, unreached, *self._explained(failure))
        return rows

    def _follow(self, algorithm: Algorithm) -> "Trajectory":
        workload, task, started = self._workload, self._task, time.perf_counter()
        self._log = Log(task.log) if task.log or self._pace() >= SLOW_SECONDS else None
        arguments = self._objective, algorithm, self._seed, task.budgets, workload.timeout
        workload.running = task.problem
        try:
            trajectory = self._run(*arguments, self._log, self._spread, self._tell)
        except Diverged:
            self._log, self._told = Log(), 0
            trajectory = self._run(*arguments, self._log, self._spread, self._tell)
        finally:
            workload.running = None
        if not task.log and not self._objective.is_pure and trajectory.standing[0]:
            workload.paces[task.problem] = (time.perf_counter() - started) / trajectory.standing[0]
        return trajectory

    def _pace(self) -> float:
        """A user's function is taken to be slow until a run has shown otherwise."""
        paces, problem, objective = self._workload.paces, self._task.problem, self._objective
        if problem not in paces and objective.is_pure:
            with contextlib.suppress(Exception), objective.running(self._seed):
                kernel, middle = objective.kernel(), objective.lower / 2 + objective.upper / 2
                paces[problem] = min(
                    timeit.repeat(lambda: kernel.evaluate(middle), number=1, repeat=2)
                )
        return paces.get(problem, math.inf)

    def _account(self, report: Report, trajectory: "Trajectory") -> None:
        evaluations, loss = trajectory.standing
        report.evaluations += evaluations
        if not loss >= report.losses.get(self._task.problem, math.inf) and not math.isnan(loss):
            report.losses[self._task.problem] = loss
        if self._log and (chunks := self._log.unsaved()):
            report.chunks[self._key] = chunks

    def _tell(self, trajectory: "Trajectory") -> None:
        """Hand in the budgets that a long run has passed, and its log."""
        new = trajectory._replace(checkpoints=trajectory.checkpoints[self._told :])
        rows = _rows(self._key, self._objective, new)
        report = Report(results_batch(rows, origin()), running=self._key)
        report.succeeded = sum(row.status == "ok" for row in rows)
        self._account(report, trajectory)
        # The run itself counts a generation's evaluations only when it ends.
        report.evaluations = max(report.evaluations, self._log.place if self._log else 0)
        if cluster.tell(report):
            self._told = len(trajectory.checkpoints)
            if self._log and report.chunks:
                self._log.mark_saved()

    def _explained(self, failure: BaseException) -> tuple[str, str]:
        from sweeps.algorithms.run import OutOfTime

        if isinstance(failure, OutOfTime):
            return "timeout", timeout_message(self._workload.timeout)
        frames, kind = _users_frames(failure), type(failure).__name__
        self._report.failures.append(f"{kind} {_location(frames)}")
        self._report.traceback = self._report.traceback or _format(failure, frames)
        return "failed", f"{f'{kind}: {failure}'[:_LONGEST_ERROR]} {_location(frames)}".strip()


def _rows(key: str, objective: Objective, trajectory: "Trajectory") -> list[Result]:
    rows, points = [], trajectory.checkpoints
    samples: Floats | None = trajectory.trace  # the longest row carries it for all
    if len(points) > 1:
        points = sorted(points, key=lambda point: -point.evaluations)
    for point in points:
        if math.isnan(point.best_fitness):
            cause = "every evaluation gave NaN" if point.evaluations else "nothing was evaluated"
            if point.measures.get("outside_bounds"):
                cause += " or lay outside the bounds"
            if point.measures.get("errors"):
                cause += f" or raised. {trajectory.first_error}"[:_LONGEST_ERROR].rstrip()
            rows += failed_rows(key, [point.budget], "failed", cause)
            continue
        measures = objective.measures(point.best_genome) | point.measures
        layout = objective.layout
        solution = layout.numbers(point.best_genome[None])[0] if layout else None
        details = measures or None, samples, point.stopped_by, solution
        rows.append(Result(run_id(key, point.budget), key, "ok", None, *point[1:6], *details))
        samples = None
    return rows


def _users_frames(error: BaseException) -> list[traceback.FrameSummary]:
    frames = traceback.extract_tb(error.__traceback__)
    return [
        frame for frame in frames if not any(map(Path(frame.filename).is_relative_to, _OWN_FOLDERS))
    ]


def _location(frames: list[traceback.FrameSummary]) -> str:
    return f"({Path(frames[0].filename).name}, line {frames[0].lineno})" if frames else ""


def _format(error: BaseException, frames: list[traceback.FrameSummary]) -> str:
    heading = ["Traceback (most recent call last):\n"] if frames else []
    lines = [*heading, *traceback.format_list(frames), *traceback.format_exception_only(error)]
    return "".join(lines).rstrip()
