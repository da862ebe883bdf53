"""What every benchmark reports, and how it is timed."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@dataclass(frozen=True)
class Row:
    """One line of the table. The texts carry their units, and the fitness where there is one."""

    case: str
    ours: str
    peer: str
    ratio: float | None = None
    at_least: float | None = None
    at_most: float | None = None

    def markdown(self) -> str:
        if self.ratio is None:
            return f"| {self.case} | {self.ours} | {self.peer} | | |"
        target, met = "", True
        if self.at_least is not None:
            target, met = f"≥ {self.at_least:g}", self.ratio >= self.at_least
        if self.at_most is not None:
            target, met = f"≤ {self.at_most:g}", self.ratio <= self.at_most
        ratio = f"{self.ratio:.0f}" if self.ratio >= 100 else f"{self.ratio:.3g}"
        verdict = "" if met else " **missed**"
        return f"| {self.case} | {self.ours} | {self.peer} | {ratio} | {target}{verdict} |"


def best_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least CPU time that this process spends on `work`. Warm it up first."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def duration(seconds: float) -> str:
    """Three digits in a fitting unit."""
    for unit, size in (("s", 1.0), ("ms", 1e-3)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds / 1e-6:.3g} µs"
