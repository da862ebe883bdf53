"""The usual test functions. Each has its minimum at 0."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import Field

from sweeps.parameters import Vector
from sweeps.problems.base import MAX_DIMENSION, Floats, Objective, Problem, bounds

if TYPE_CHECKING:
    from sweeps.compiled import Kernel


class StandardFunction(Problem):
    """A test function on its customary box, unless bounds are given."""

    box: ClassVar[tuple[float, float]]
    best_gene: ClassVar[float] = 0.0

    dimension: int = Field(10, ge=1, le=MAX_DIMENSION, description="Genes.")
    lower: Vector | None = Field(None, description="Lower bounds: one number, or one per gene.")
    upper: Vector | None = Field(None, description="Upper bounds: one number, or one per gene.")
    constrained: bool = Field(True, description="If false, the bounds only say where to start.")

    def effective(self) -> dict[str, Any]:
        lower = self.box[0] if self.lower is None else self.lower
        upper = self.box[1] if self.upper is None else self.upper
        return super().effective() | {"lower": lower, "upper": upper}

    def load(self) -> Objective:
        values = self.effective()
        lower, upper = bounds(values["lower"], values["upper"], self.dimension)
        formula = _Formula(self.kind, lower, upper, self.constrained)
        formula.optimum = 0.0 if self._holds_the_optimum(lower, upper) else None
        return formula

    def _holds_the_optimum(self, lower: Floats, upper: Floats) -> bool:
        return not self.constrained or bool(lower.max() <= self.best_gene <= upper.min())


class _Formula(Objective):
    def __init__(self, name: str, lower: Floats, upper: Floats, constrained: bool) -> None:
        super().__init__(lower, upper, constrained=constrained)
        self.name = name

    def kernel(self) -> Kernel:
        return _kernel_of(self.name)


@functools.cache  # it has no data, so every run can have the same
def _kernel_of(name: str) -> Kernel:
    from sweeps.compiled import Kernel
    from sweeps.problems import standard_kernels

    return Kernel(getattr(standard_kernels, name))


class Sphere(StandardFunction):
    kind = "sphere"
    box = (-5.12, 5.12)


class Rosenbrock(StandardFunction):
    kind = "rosenbrock"
    box = (-5.0, 10.0)
    best_gene = 1.0

    dimension: int = Field(10, ge=2, le=MAX_DIMENSION, description="Genes.")


class Rastrigin(StandardFunction):
    kind = "rastrigin"
    box = (-5.12, 5.12)


class Ackley(StandardFunction):
    kind = "ackley"
    box = (-32.768, 32.768)


class Griewank(StandardFunction):
    kind = "griewank"
    box = (-600.0, 600.0)


class Schwefel(StandardFunction):
    kind = "schwefel"
    box = (-500.0, 500.0)
    best_gene = 420.9687463599821

    def _holds_the_optimum(self, lower: Floats, upper: Floats) -> bool:
        """Beyond its box it falls without end."""
        is_within = self.constrained and lower.min() >= self.box[0] and upper.max() <= self.box[1]
        return bool(is_within) and super()._holds_the_optimum(lower, upper)
