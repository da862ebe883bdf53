"""What the driver and the workers send each other."""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from results_schema import Result
from sweeps.algorithms.base import Algorithm, CompiledAlgorithm
from sweeps.algorithms.replay import Chunk
from sweeps.identity.code import renew_compiled
from sweeps.identity.ids import Budget, run_id, trajectory_id
from sweeps.identity.witnesses import WorkerCheck
from sweeps.problems.base import Objective
from sweeps.user_code.shipping import UserCode

if TYPE_CHECKING:
    import pyarrow as pa


class PackedAlgorithm(NamedTuple):
    """An algorithm's class and checked values: smaller than the model, to keep and to send."""

    model: type[Algorithm] | UserCode
    values: tuple[Any, ...]

    @classmethod
    def of(cls, code: UserCode | None, algorithm: Algorithm) -> PackedAlgorithm:
        values = vars(algorithm) | algorithm.visible_budget()
        return cls(
            code or type(algorithm), tuple(values[name] for name in type(algorithm).model_fields)
        )

    def built(self) -> contextlib.AbstractContextManager[Algorithm]:
        """Afresh for each run, unless it is compiled and so keeps no state in its model."""
        is_compiled = CompiledAlgorithm in getattr(self.model, "__mro__", ())  # issubclass is slow
        if is_compiled and UserCode not in map(type, self.values):
            return _compiled(*self)
        return self._built_afresh()

    @contextlib.contextmanager
    def _built_afresh(self) -> Iterator[Algorithm]:
        for code in (self.model, *self.values):
            if type(code) is UserCode:
                renew_compiled(code)
        if isinstance(self.model, UserCode):
            with self.model.active() as model:
                yield _construct(model, self.values)
        else:
            yield _construct(self.model, self.values)


def _construct(model: Any, values: tuple[Any, ...]) -> Algorithm:
    return model.model_construct(**dict(zip(model.model_fields, values, strict=True)))


@functools.lru_cache(maxsize=1)  # seeds follow each other
def _compiled(model: Any, values: tuple[Any, ...]) -> contextlib.nullcontext[Algorithm]:
    return contextlib.nullcontext(_construct(model, values))


class Task(NamedTuple):
    """Trajectories that differ in their seeds, and the budgets on them that still need a row.

    It has several only if they are known to be very short.
    """

    problem: int
    algorithm: PackedAlgorithm
    ids: tuple[str, str]  # of the problem and the algorithm
    seeds: list[int]
    budgets: tuple[Budget, ...]
    evaluations: int  # of one, as an estimate for sizing batches
    width: int  # workers that it can use
    log: list[Chunk]  # which the driver adds to while it runs, in case it must be sent again

    def trajectory_id(self, place: int = 0) -> str:
        return trajectory_id(*self.ids, self.seeds[place])

    @property
    def kind(self) -> tuple[int, object]:
        """Tasks of one kind take about as long for each evaluation."""
        return self.problem, self.algorithm.model


def failed_rows(key: str, budgets: Iterable[Budget], status: str, error: str) -> list[Result]:
    # A lone surrogate, as in a file name that is not UTF-8, cannot be stored.
    error = error.encode(errors="backslashreplace").decode()
    nothing = None, None, None, None, None, None, None
    return [Result(run_id(key, budget), key, status, error, *nothing) for budget in budgets]


def timeout_message(timeout: float | None) -> str:
    return f"passed the timeout of {timeout:g} s"


@dataclass
class Workload:
    """What all tasks share. It reaches each worker once."""

    objectives: list[Objective]
    examples: list[PackedAlgorithm]
    timeout: float | None
    checks: dict[int, WorkerCheck] = field(default_factory=dict)  # by problem
    libraries: dict[str, tuple[str, bool]] = field(default_factory=dict)
    paces: dict[int, float] = field(default_factory=dict)  # seconds an evaluation, as last seen
    running: int | None = None  # the problem that this process is in a run of

    def prepare(self) -> None:
        """Compile before any clock starts. What fails here fails again in a run, and is told."""
        from sweeps.algorithms.trajectory import compile_for

        for objective in self.objectives:
            with contextlib.suppress(Exception):
                objective.kernel()
        kinds = {o.layout is not None and o.layout.kinds != {"real"} for o in self.objectives}
        for packed, discrete in itertools.product(self.examples, kinds):
            with contextlib.suppress(Exception), packed.built() as algorithm:
                compile_for(algorithm, discrete=discrete)


@dataclass
class Report:
    """The outcome of a batch, or of a long run so far."""

    rows: pa.RecordBatch
    succeeded: int = 0
    failures: list[str] = field(default_factory=list)  # of each trajectory: the kind and place
    traceback: str | None = None  # of the first
    remarks: set[str] = field(default_factory=set)  # on how users' algorithms behaved
    chunks: dict[str, list[Chunk]] = field(default_factory=dict)  # of logs, by trajectory
    losses: dict[int, float] = field(default_factory=dict)  # the lowest, by problem
    evaluations: int = 0
    running: str = ""  # the trajectory, if it has not ended
