"""Run ids. Stored results are found by them, so none of this may change."""

import hashlib
import json
from typing import Any, Literal, NamedTuple

_EMPTY = hashlib.blake2b(digest_size=16)


class Budget(NamedTuple):
    unit: Literal["generations", "evaluations"]
    count: int  # type: ignore[assignment]


def _hash(text: str) -> str:
    digest = _EMPTY.copy()  # quicker than making one
    digest.update(text.encode())
    return digest.hexdigest()


def _normalised(value: Any) -> Any:
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if isinstance(value, list | tuple):
        return [_normalised(item) for item in value]
    if isinstance(value, dict):
        # Without the nulls, a new optional parameter leaves old ids as they are.
        return {key: _normalised(item) for key, item in value.items() if item is not None}
    return value


def setting_id(kind: str, version: int, parameters: dict[str, Any]) -> str:
    """Identify a problem, or an algorithm apart from its budget."""
    return _hash(json.dumps([kind, version, _normalised(parameters)], sort_keys=True, default=repr))


def trajectory_id(problem_id: str, algorithm_id: str, seed: int) -> str:
    return _hash(f"{problem_id} {algorithm_id} {seed}")


def run_id(trajectory: str, budget: Budget) -> str:
    return _hash(f"{trajectory} {budget.unit} {budget.count}")
