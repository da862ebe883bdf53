"""What an algorithm must provide."""

from __future__ import annotations

import functools
import importlib
import inspect
from abc import abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self, cast

from pydantic import Field, model_validator

from sweeps.identity.ids import Budget
from sweeps.parameters import Parameters

if TYPE_CHECKING:
    from sweeps.algorithms.run import Run, TrackedRun
    from sweeps.problems.base import Objective

DEFAULT_GENERATIONS = 200
STOPS = ("target", "precision", "patience")
MAX_POPULATION = 1_000_000
Probability = Annotated[float, Field(ge=0, le=1)]


class Algorithm(Parameters):
    """A search method and its settings. Its fields sweep like those of the built-in ones.

    class RandomSearch(sweeps.Algorithm):
        batch: int = 20

        def search(self, run):
            while run.next_generation():
                run.evaluate(run.rng.uniform(run.lower, run.upper, (self.batch, run.dimension)))
    """

    uses_budget: ClassVar[bool] = False
    """Set this if `search` reads `generations` or `evaluations`, which are otherwise None there.

    Each budget is then a run of its own instead of a checkpoint of the longest.
    """

    generations: int | None = Field(
        None,
        ge=0,
        le=10**12,
        description=f"Generations after the first population. {DEFAULT_GENERATIONS} if no budget "
        "is given.",
    )
    evaluations: int | None = Field(
        None, ge=1, le=10**15, description="Stop after exactly this many objective calls instead."
    )

    target: float | None = Field(None, description="Stop early at this fitness.")
    precision: float | None = Field(
        None, ge=0, description="Stop early within this distance of the problem's `optimum`."
    )
    patience: int | None = Field(
        None, ge=1, le=10**15, description="Stop early after so many evaluations with no gain."
    )

    def __init_subclass__(cls, **options: Any) -> None:
        """A method that is named like one of those three would be taken for its default."""
        super().__init_subclass__(**options)
        annotated = inspect.get_annotations(cls)
        if methods := vars(cls).keys() & set(STOPS) - annotated.keys():
            cls.__annotations__ = annotated | dict.fromkeys(methods, ClassVar[Any])

    @classmethod
    @functools.cache
    def _stopping_fields(cls) -> tuple[str, ...]:
        """Those of the three that a subclass has not given a meaning of its own."""
        own = {name for base in cls.__mro__ if base is not Algorithm for name in _declared(base)}
        return tuple(name for name in STOPS if name not in own)

    def stopping_rules(self) -> dict[str, float]:
        values = vars(self)
        return {name: values[name] for name in self._stopping_fields() if values[name] is not None}

    def column_values(self) -> dict[str, Any]:
        unset = set(self._stopping_fields()) - self.stopping_rules().keys()
        return {name: value for name, value in self.effective().items() if name not in unset}

    def left_to_the_problem(self, variants: Iterable[str]) -> set[str]:
        """Parameters that have no one value under these variants, and are null in the results."""
        return set()

    def variant_on(self, objective: Objective) -> str:
        """What decides a run on this problem besides the two ids.

        Raises ValueError, which begins with a key, if these settings make no sense there.
        """
        effort, known = self.effort(), objective.initial
        if effort and known is not None and len(known) > effort[0]:
            raise ValueError(f"its first population has no room for {len(known)} initial solutions")
        rules = self.stopping_rules()
        variant = "whole generations" if rules and objective.parallel else ""
        if "precision" not in rules:
            return variant
        if objective.optimum is None:
            raise ValueError("precision: needs the problem's optimum; give that, or use target")
        return f"{variant}optimum {objective.optimum!r}"

    @model_validator(mode="after")
    def _has_one_budget(self) -> Self:
        if self.generations is not None and self.evaluations is not None:
            raise ValueError("give generations or evaluations, not both")
        return self

    def budget(self) -> Budget:
        if self.evaluations is not None:
            return Budget("evaluations", self.evaluations)
        count = DEFAULT_GENERATIONS if self.generations is None else self.generations
        return Budget("generations", count)

    def effective(self) -> dict[str, Any]:
        unit, count = self.budget()
        return super().effective() | {unit: count}

    def visible_budget(self) -> dict[str, int | None]:
        """The budget fields as `search` sees them."""
        unit, count = self.budget()
        hidden: dict[str, int | None] = {"generations": None, "evaluations": None}
        return hidden | {unit: count} if self.uses_budget else hidden

    @abstractmethod
    def search(self, run: Run) -> None:
        """Call `run.evaluate` on candidates for as long as `run.next_generation()` is true."""

    def effort(self) -> tuple[int, int] | None:
        """The most objective calls at the start and per generation, if that is known."""
        return None


def _declared(cls: type) -> set[str]:
    return {*vars(cls), *inspect.get_annotations(cls)}


class CompiledAlgorithm(Algorithm):
    """An algorithm whose generations run in a module of `kernels`."""

    def first_size(self, run: Run) -> int:
        """The first population, which is evaluated before the engine starts."""
        return (self.effort() or (1, 1))[0]

    @property
    def engine(self) -> str:
        return self.kind

    def engine_settings(self) -> dict[str, Any]:
        return self.effective()

    def search(self, run: Run) -> None:
        global _latest
        if (latest := _latest)[0] is not self:  # seeds follow each other, and short runs feel this
            engine = importlib.import_module(f"sweeps.algorithms.kernels.{self.engine}")
            latest = _latest = self, engine, self.engine_settings()
        cast("TrackedRun", run).drive(latest[1], latest[2], self.first_size(run))


_latest: tuple[Any, Any, Any] = None, None, None  # an algorithm, its engine and that one's settings
