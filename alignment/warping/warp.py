"""The monotone map from a sample's time to the reference's, which every method returns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sweeps.plugin import Floats

_LEAST_SLOPE = 0.05  # above 0, so that every warp can be inverted


@dataclass(frozen=True, eq=False)
class Warp:
    """Strictly increasing, linear between its points, and a constant shift beyond them."""

    time: Floats
    aligned_time: Floats

    @classmethod
    def identity(cls, time: Floats) -> Warp:
        return cls(time, time)

    @classmethod
    def through(cls, time: Floats, aligned_time: Floats) -> Warp:
        """The warp through these points, or the nearest one that does not fold time."""
        if np.any(np.diff(aligned_time) < _LEAST_SLOPE * np.diff(time)):
            from scipy.optimize import isotonic_regression

            floor = _LEAST_SLOPE * time
            aligned_time = isotonic_regression(aligned_time - floor).x + floor
        return cls(time, aligned_time)

    def __call__(self, time: ArrayLike) -> Floats:
        """The reference's time for each of the sample's."""
        given = np.asarray(time, dtype=np.float64)
        return given + np.interp(given, self.time, self.aligned_time - self.time)

    def inverse(self) -> Warp:
        return Warp(self.aligned_time, self.time)

    def resample(self, time: Floats, values: Floats, axis: Floats) -> Floats:
        """A sample's trace on the reference's axis. Heights are kept, and end values held."""
        return np.interp(axis, self(time), values)


@dataclass(frozen=True, eq=False)
class Matches:
    """The peaks that a warp rests on. Only those of ions have an `mz`."""

    time: Floats
    reference_time: Floats
    height: Floats
    mz: Floats | None = None


@dataclass(frozen=True, eq=False)
class Fit:
    """A method's answer for one sample."""

    warp: Warp
    note: str = ""
    failed: bool = False
    uncertainty: Floats | None = None  # the standard error of the aligned time of each scan
    matches: Matches | None = None

    def uncertainty_at(self, time: Floats, scans: Floats) -> Floats:
        """At these times of a run that has these `scans`; NaN if the method gives none."""
        if self.uncertainty is None:
            return np.full(len(time), np.nan)
        return np.interp(time, scans, self.uncertainty)

    @classmethod
    def failure(cls, time: Floats, reason: str) -> Fit:
        """Leave the sample as it is, and say why."""
        return cls(Warp.identity(time), reason, failed=True)
