"""A run as the methods see it: one or many traces on an even time axis."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sweeps.plugin import Floats

_EVEN = 0.01  # of a step; times that are off by less were only rounded


@dataclass(frozen=True, eq=False)
class Traces:
    """`values` has a row for each ion of an LC-MS run, or one row for a chromatogram."""

    time: Floats
    values: Floats

    @classmethod
    def evenly(cls, time: Floats, values: Floats) -> Traces:
        """Interpolate onto even steps, unless the scans are within 1 % of a step of them."""
        rows = np.atleast_2d(values)
        even = np.linspace(time[0], time[-1], len(time))
        if np.abs(even - time).max() <= _EVEN * (even[1] - even[0]):
            return cls(even, rows)
        return cls(even, interpolate_rows(even, time, rows))

    @property
    def span(self) -> float:
        return float(self.time[-1] - self.time[0])

    @property
    def step(self) -> float:
        return self.span / (len(self.time) - 1)


def interpolate_rows(axis: Floats, time: Floats, rows: Floats) -> Floats:
    """Each row at the times in `axis`, with its end values held."""
    return np.array([np.interp(axis, time, row) for row in rows]).reshape(len(rows), len(axis))
