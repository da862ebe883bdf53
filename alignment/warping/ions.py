"""An LC-MS run as a matrix of ion traces, on masses that every run of a set shares."""

from __future__ import annotations

import bisect
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from alignment.readers import LcmsRun
from alignment.readers.signals import LEAST_TOLERANCE, RELATIVE_TOLERANCE
from sweeps.plugin import Floats

# These bound the matrix's memory; the strongest ions stay.
_MOST_IONS, _MOST_CELLS = 2000, 4_000_000
_BIN = 5e-6  # of log m/z: well inside the tightest tolerance
_POINTS_PER_ION = 100  # candidates, since many of the strongest points belong to the same ions
_APART = 1.5  # in half windows; a nearer mass is taken for the stronger ion's scatter


def mass_window(run: LcmsRun | None, tolerance: float | None) -> tuple[float, float]:
    """Half an ion's window is the greater of these: an m/z, and a share of its m/z."""
    if tolerance is not None:
        return tolerance, 0.0
    if run is None:
        return LEAST_TOLERANCE, RELATIVE_TOLERANCE  # a list shows no resolution; assume a high one
    return run.default_tolerance(0.0), run.default_tolerance(1e6) / 1e6


@dataclass(frozen=True, eq=False)
class Ions:
    """Ascending masses, each with the half-width of its window."""

    mz: Floats
    tolerance: Floats

    @classmethod
    def of(cls, run: LcmsRun, tolerance: float | None = None, most: int = _MOST_IONS) -> Ions:
        """The run's strongest ions, each claiming the masses around it."""
        absolute, relative = mass_window(run, tolerance)
        most = max(1, min(most, _MOST_CELLS // len(run.times)))
        bins = np.rint(np.log(np.maximum(run.mz, 1.0)) / _BIN).astype(np.int64)
        tallest = np.zeros(bins.max() + 1)
        np.maximum.at(tallest, bins, run.intensity)
        points = np.flatnonzero(run.intensity == tallest[bins])
        points = points[np.argsort(-run.intensity[points], kind="stable")]
        return cls.around(run.mz[points[: _POINTS_PER_ION * most]], absolute, relative, most)

    @classmethod
    def around(cls, mzs: Floats, absolute: float, relative: float, most: int = _MOST_IONS) -> Ions:
        """These masses, of which the earlier claim those around them."""
        masses: list[float] = []
        for mz in mzs.tolist():
            slot = bisect.bisect(masses, mz)
            apart = _APART * max(absolute, relative * mz)
            if all(abs(mz - near) > apart for near in masses[max(slot - 1, 0) : slot + 1]):
                masses.insert(slot, mz)
                if len(masses) == most:
                    break
        return cls(np.array(masses), np.maximum(absolute, relative * np.array(masses)))

    def nearest(self, mz: Floats) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
        """The ion nearest to each mass, and whether the mass is in its window."""
        ion = np.searchsorted((self.mz[1:] + self.mz[:-1]) / 2, mz)
        return ion, np.abs(mz - self.mz[ion]) <= self.tolerance[ion]

    def matrix(self, run: LcmsRun) -> Floats:
        """A row for each ion and a column for each scan."""
        scans = len(run.times)
        ion, inside = self.nearest(run.mz)
        cell = ion * scans + np.repeat(np.arange(scans), np.diff(run.scan_starts))
        sums = np.bincount(cell[inside], run.intensity[inside], len(self.mz) * scans)
        return sums.astype(np.float64).reshape(-1, scans)
