"""Differential evolution's parameters."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from sweeps.algorithms.base import MAX_POPULATION, CompiledAlgorithm, Probability


class DE(CompiledAlgorithm):
    """Differential evolution.

    sweeps.minimize({"kind": "rosenbrock"}, sweeps.DE(strategy="shade", generations=500), seed=1)
    """

    kind = "de"

    strategy: Literal[
        "rand/1/bin",
        "rand/1/exp",
        "rand/2/bin",
        "rand/2/exp",
        "best/1/bin",
        "best/1/exp",
        "current-to-best/1/bin",
        "current-to-best/1/exp",
        "shade",
    ] = Field("rand/1/bin", description="Base vector, differences and crossover; or SHADE.")
    population_size: int = Field(100, ge=4, le=MAX_POPULATION, description="Individuals.")
    differential_weight: float = Field(0.5, ge=0, le=2, description="F, the scale of a difference.")
    crossover_rate: Probability = Field(0.9, description="Cr, the chance to take a mutant's gene.")
    boundary: Literal["resample", "midpoint", "clip"] | None = Field(
        None,
        description="What becomes of a gene out of bounds: `midpoint` (between parent and bound) "
        "for `shade`, otherwise `resample`.",
    )
    memory_size: int = Field(10, ge=1, le=10_000, description="Generations that `shade` remembers.")

    @model_validator(mode="after")
    def _has_enough_partners(self) -> Self:
        if self.strategy.startswith("rand/2") and self.population_size < 6:
            raise ValueError(f"population_size must be at least 6 for {self.strategy}")
        return self

    @property
    def engine(self) -> str:
        return "shade" if self.strategy == "shade" else "de"

    def inapplicable(self) -> set[str]:
        adapted = {"differential_weight", "crossover_rate"}
        return adapted if self.strategy == "shade" else {"memory_size"}

    def effective(self) -> dict[str, Any]:
        usual = "midpoint" if self.strategy == "shade" else "resample"
        return super().effective() | {"boundary": self.boundary or usual}

    def effort(self) -> tuple[int, int]:
        return self.population_size, self.population_size
