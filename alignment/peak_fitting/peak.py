"""A measured peak and a resolved signal, whichever way they were found."""

from dataclasses import dataclass, field

import numpy as np

from alignment.peak_fitting.model import AMPLITUDE, POSITION
from sweeps.compiled import kernel
from sweeps.plugin import Floats

_USP_HEIGHT = 0.05  # of the height, at which USP <621> measures tailing
_TOP = 0.95  # of the height: the parabola's outer points lie just below, clear of the noise


@dataclass
class Peak:
    """`shape` is a tailed row as in `model`, and `curve` the fitted peak from point `first` on.

    `outline` has where the peak rises through half and a twentieth of its height, then where it
    falls through them, then its apex. It lies between `start` and `end`.
    """

    shape: Floats
    area: float
    area_error: float
    first: int
    curve: Floats
    outline: Floats
    start: float
    end: float
    area_with_tails: float | None = None  # if that is not `area`
    flags: list[str] = field(default_factory=list)

    @property
    def position(self) -> float:
        return float(self.shape[POSITION])

    @property
    def amplitude(self) -> float:
        return float(self.shape[AMPLITUDE])

    @property
    def points(self) -> slice:
        return slice(self.first, self.first + len(self.curve))

    @property
    def width(self) -> float:
        """At half height."""
        return float(self.outline[2] - self.outline[0])

    @property
    def tailing(self) -> float:
        """As in USP <621>: the width at a twentieth of the height over twice its front."""
        front = self.outline[4] - self.outline[1]
        return float((self.outline[3] - self.outline[1]) / (2 * front)) if front > 0 else np.nan


@dataclass
class Fit:
    """`peaks` are in order. `noise` is an SD, and `dips` has each one's start and end."""

    peaks: list[Peak]
    baseline: Floats
    noise: float
    spikes: int = 0
    dips: list[tuple[float, float]] = field(default_factory=list)
    gaps: list[tuple[float, float]] = field(default_factory=list)  # where nothing was recorded
    unlisted: list[Peak] = field(default_factory=list)  # fitted, but not asked for

    @property
    def fitted(self) -> Floats:
        total = self.baseline.copy()
        for peak in self.peaks + self.unlisted:
            total[peak.points] += peak.curve
        return total


@kernel
def crossings(x: Floats, curve: Floats, shares: Floats) -> Floats:
    """Where `curve` is at these shares of its height, before its apex and then after it."""
    apex, found = 0, np.empty(2 * len(shares))
    for i in range(len(x)):
        if curve[i] > curve[apex]:
            apex = i
    for number in range(len(found)):
        side, at = (-1 if number < len(shares) else 1), apex
        level = shares[number % len(shares)] * curve[apex]
        while 0 <= at + side < len(x) and curve[at + side] > level:
            at += side
        found[number] = x[at]
        if 0 <= at + side < len(x) and curve[at] > level:
            found[number] += (
                (x[at + side] - x[at]) * (curve[at] - level) / (curve[at] - curve[at + side])
            )
    return found


@kernel
def outline_of(x: Floats, curve: Floats) -> Floats:
    """As in `Peak`. The apex is a parabola's through the top, which one noisy point moves less."""
    at, top, lag = crossings(x, curve, np.array([0.5, _USP_HEIGHT])), int(np.argmax(curve)), 1
    room, apex = min(top, len(x) - 1 - top), x[top]
    while lag < room and min(curve[top - lag], curve[top + lag]) > _TOP * curve[top]:
        lag += 1
    lag = min(lag, room)
    bend = 2 * curve[top] - curve[top - lag] - curve[top + lag]
    if bend > 0:
        apex += (x[top + lag] - x[top - lag]) * (curve[top + lag] - curve[top - lag]) / (4 * bend)
    return np.array([at[0], at[1], at[2], at[3], apex])


LIMITS = np.array([1e-3])  # of the height, where a fitted peak starts and ends
