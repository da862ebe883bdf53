"""What a tuning returns."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Tuning:
    """What `tune` found.

    Attributes:
        algorithm: The winner as a block, ready for `minimize` or `Study`.
        improved: Whether the winner beat the defaults on fresh seeds.
        verdict: That result, in a few sentences.
        confirmation: The final test's table, of the winner against the defaults.
        trials: A row for each candidate, as in trials.parquet.
        importance: How much each searched parameter mattered; empty after too few trials.
        evaluations: Those that the search needed, whether made now or found in the store.
        failed_runs: How many runs failed.
        solutions: For each problem, the winner's best run on the fresh seeds, with `best_NAME`
            columns.
        runs: Those that the search needed.

    Example:
        found = sweeps.tune("valdes-tune", "tuning")
        print(found.algorithm if found.improved else "Keep the defaults.")
    """

    algorithm: dict[str, Any]
    improved: bool
    verdict: str
    confirmation: pd.DataFrame = field(repr=False)
    trials: pd.DataFrame = field(repr=False)
    importance: dict[str, float] = field(repr=False)
    evaluations: int
    failed_runs: int
    solutions: pd.DataFrame = field(repr=False, default_factory=pd.DataFrame)
    runs: int = 0
