"""The values of an axis, from a list or a range. A range is counted before it is expanded."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from sweeps.errors import suggest

MAX_ROWS = 10_000_000
_RANGE_KEYS = ("start", "stop", "step")


class _Steps(Sequence[float]):
    """Counted in exact decimals, so that 0.1 to 0.3 by 0.1 ends at 0.3."""

    def __init__(self, start: Fraction, step: Fraction, count: int) -> None:
        self._start, self._step, self._count = start, step, count

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        return float(self._start + range(self._count)[index] * self._step)


def is_list(value: object) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def axis_values(value: Any) -> Sequence[Any]:
    """Raises ValueError with the cause if `value` makes no axis."""
    values = value
    if isinstance(value, Mapping):
        values = _range({str(key).lower(): item for key, item in value.items()})
    if isinstance(values, range) and values[MAX_ROWS:]:
        raise ValueError(f"the range has more than {MAX_ROWS:,} values, the limit for a study")
    if len(values) == 0:
        raise ValueError("the list is empty; give at least one value")
    return values.tolist() if hasattr(values, "tolist") else values


def _range(table: Mapping[str, Any]) -> Sequence[Any]:
    if "low" in table or "high" in table:
        raise ValueError(
            "{ low, high } is a search space for `evosweep tune`; "
            "to sweep, give a list or { start, stop, step }"
        )
    for key in table:
        if key not in _RANGE_KEYS:
            raise ValueError(f"a range has no key {key}; {suggest(str(key), _RANGE_KEYS)}")
    numbers = [table.get("start"), table.get("stop"), table.get("step", 1)]
    for key, number in zip(_RANGE_KEYS, numbers, strict=True):
        if isinstance(number, bool) or not isinstance(number, int | float):
            raise ValueError(f"a range needs a number for {key}")
        if isinstance(number, float) and not math.isfinite(number):
            raise ValueError(f"a range needs a finite {key}")
    whole = all(isinstance(number, int) for number in numbers)
    if not whole and "step" not in table:
        raise ValueError("a range of fractions needs a step")
    start, stop, step = (Fraction(str(number)) for number in numbers)
    if step == 0:
        raise ValueError("the step of a range cannot be 0")
    count = math.floor((stop - start) / step) + 1
    if count < 1:
        raise ValueError(
            "the range is empty: steps of {2} from {0} never reach {1}".format(*numbers)
        )
    if count > MAX_ROWS:
        raise ValueError(f"the range has {count:,} values; the limit is {MAX_ROWS:,} rows")
    if whole:
        return range(int(start), int(start + count * step), int(step))
    return _Steps(start, step, count)
