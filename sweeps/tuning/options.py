"""A study's `[tune]` table."""

from collections.abc import Mapping
from typing import Literal

from pydantic import Field, ValidationError

from sweeps.errors import InputError, suggest
from sweeps.parameters import Parameters, loose
from sweeps.study.study import Study


class Options(Parameters):
    trials: int = Field(60, ge=1, le=10_000)
    seed: int = Field(0, ge=0, lt=2**32)
    sampler: Literal["tpe", "random", "cmaes", "cma-es", "qmc"] = "tpe"
    racing: bool = True
    batch: int = Field(4, ge=1, le=10_000)
    confirmation_seeds: int = Field(30, ge=5, le=10_000)
    evaluations: int | None = Field(None, ge=1, le=10**15)


def options_of(study: Study) -> Options:
    """Raises InputError."""
    if not isinstance(study.tune, Mapping | None):
        raise study._error("must be one table: write [tune], and under it trials = 60", "tune")
    table = {loose(str(key)): value for key, value in (study.tune or {}).items()}
    try:
        return Options.model_validate(table)
    except ValidationError as error:
        detail = error.errors()[0]
    key = str(detail["loc"][0])
    if key in ("seeds", "timeout", "name"):
        cause = "move it to the top of the file, above the first block"
    elif key not in Options.model_fields:
        cause = f"[tune] has no such key; {suggest(key, Options.model_fields)}"
    else:
        rule = detail["msg"].removeprefix("Value error, ").replace("Input should", "must")
        cause = f"{rule}, not {table[key]!r:.80}"
    raise InputError(f"{study._place(key, 'tune').removesuffix(', tune 1')}: {key}: {cause}")
