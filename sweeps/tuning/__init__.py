"""Finding good settings: Optuna proposes, seeds race, and fresh seeds confirm."""

from sweeps.tuning.outcome import Tuning
from sweeps.tuning.session import tune

__all__ = ["Tuning", "tune"]
