"""Evolutionary programming's parameters."""

from typing import Any, Literal

from pydantic import Field

from sweeps.algorithms.base import MAX_POPULATION, CompiledAlgorithm


class EP(CompiledAlgorithm):
    """Evolutionary programming.

    sweeps.minimize({"kind": "ackley"}, sweeps.EP(mutation="cauchy", generations=500), seed=1)
    """

    kind = "ep"

    population_size: int = Field(
        100, ge=1, le=MAX_POPULATION, description="Parents; each has one child a generation."
    )
    mutation: Literal["fixed", "gaussian", "cauchy"] = Field(
        "gaussian",
        description="A `fixed` Gaussian step with (μ+μ) survival, or self-adaptive steps with "
        "tournament survival.",
    )
    step: float | None = Field(
        None, gt=0, description="The step, or the first one: 0.01 if `fixed`, otherwise 0.1."
    )
    step_scale: Literal["relative", "absolute"] | None = Field(
        None,
        description="Whether steps are shares of each gene's range: `absolute` if `fixed`, "
        "otherwise `relative`.",
    )
    minimum_step: float = Field(1e-4, ge=0, description="The floor of a self-adaptive step.")
    opponents: int = Field(10, ge=1, le=1000, description="Bouts each in the tournament.")

    def inapplicable(self) -> set[str]:
        return {"minimum_step", "opponents"} if self.mutation == "fixed" else set()

    def effective(self) -> dict[str, Any]:
        step, scale = (0.01, "absolute") if self.mutation == "fixed" else (0.1, "relative")
        filled = {"step": self.step or step, "step_scale": self.step_scale or scale}
        return super().effective() | filled

    def effort(self) -> tuple[int, int]:
        return self.population_size, self.population_size
