"""What a file is read into: signals, or a sparse LC-MS run."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sweeps.plugin import Floats, InputError

SECONDS = "time_s"
_PROBED_POINTS = 200_000  # enough to show whether masses are binned
# Quadrupoles give masses in twentieths; 32 bits keep them this share of a bin from one.
_BINS_PER_MZ, _ON_A_BIN = 20, 0.01
_UNIT_TOLERANCE = 0.5  # m/z: halfway to the next whole mass
# A window stops just short of the next bin's; finer steps are a quadrupole's scatter, not bins.
_HALF_A_BIN, _FINEST_BIN = 0.499, 0.15
_MOST_JITTER = 0.01  # m/z from scan to scan; an instrument of high resolution stays well within
# At high resolution, in m/z and as a share of it: several times the usual error of a mass.
LEAST_TOLERANCE, RELATIVE_TOLERANCE = 0.005, 20e-6
_JITTER_SCANS = 400  # from the middle of the run, where compounds elute


@dataclass(frozen=True, eq=False)
class Signal:
    """A chromatogram or spectrum: `values` along a strictly ascending `axis`.

        signal = read_signal("samples/synthetic-run-1.csv")
        signal.axis[signal.values.argmax()]  # the time of the highest point

    `name` is the sample's, and `axis_name` heads the axis in tables and figures.
    `wavelength` is in nm, if the signal is one wavelength of an absorbance detector. The signals
    of one file that have a wavelength are a single run, and not a sample each.
    """

    name: str
    axis: Floats
    values: Floats
    axis_name: str = "time"
    wavelength: float | None = None


@dataclass(frozen=True, eq=False)
class LcmsRun:
    """The MS1 scans of one run and polarity.

        run = read("run.mzML")
        run.total(), run.base_peak(), run.extracted(118.0865)  # each a `Signal`

    Scan `i`, taken at `times[i]`, owns `mz[scan_starts[i]:scan_starts[i + 1]]` and the same slice
    of `intensity`, so `scan_starts` is one longer than `times`. Times ascend, and so does m/z
    within a scan. A scan may be empty. `name` and `axis_name` are as in a `Signal`.
    """

    name: str
    times: Floats
    scan_starts: NDArray[np.int64]
    mz: Floats
    intensity: Floats
    axis_name: str = SECONDS

    def total(self) -> Signal:
        """The total ion current: the sum of each scan."""
        return self._per_scan(np.add)

    def base_peak(self) -> Signal:
        """The highest intensity of each scan."""
        return self._per_scan(np.maximum)

    def extracted(self, mz: float, tolerance: float | None = None) -> Signal:
        """The sum of each scan within `mz` ± `tolerance`, both in m/z units."""
        if tolerance is None:
            tolerance = self.default_tolerance(mz)
        if not (0 < mz < np.inf and 0 <= tolerance < np.inf):
            raise InputError(f"m/z and its tolerance must be positive, not {mz:g} ± {tolerance:g}")
        points = np.flatnonzero((self.mz >= mz - tolerance) & (self.mz <= mz + tolerance))
        scans = np.searchsorted(self.scan_starts, points, side="right") - 1
        values = np.bincount(scans, self.intensity[points], len(self.times)).astype(np.float64)
        return Signal(self.name, self.times, values, self.axis_name)

    def default_tolerance(self, mz: float) -> float:
        """Half a bin for binned masses, 0.5 at unit resolution, else 20 ppm (at least 0.005)."""
        masses = np.unique(self.mz[:: max(1, len(self.mz) // _PROBED_POINTS)])
        if len(masses) > 1:
            twentieths = _BINS_PER_MZ * masses
            if np.abs(twentieths - np.round(twentieths)).max() < _ON_A_BIN:
                step = float(np.diff(masses).min())
                return (
                    min(_UNIT_TOLERANCE, _HALF_A_BIN * step)
                    if step > _FINEST_BIN
                    else _UNIT_TOLERANCE
                )
            if self._mass_jitter() > _MOST_JITTER:
                return _UNIT_TOLERANCE
        return max(LEAST_TOLERANCE, RELATIVE_TOLERANCE * mz)

    def _mass_jitter(self) -> float:
        """How far the base peak's m/z typically moves from one scan to the next."""
        filled = np.flatnonzero(np.diff(self.scan_starts))
        middle = filled[max(0, len(filled) // 2 - _JITTER_SCANS // 2) :][:_JITTER_SCANS]
        bounds = zip(self.scan_starts[middle], self.scan_starts[middle + 1], strict=True)
        moves = np.abs(np.diff([self.mz[a + self.intensity[a:b].argmax()] for a, b in bounds]))
        moves = moves[moves < _UNIT_TOLERANCE]
        return float(np.median(moves)) if len(moves) else 0.0

    def _per_scan(self, combine: np.ufunc) -> Signal:
        values = np.zeros(len(self.times))
        filled = np.flatnonzero(np.diff(self.scan_starts))
        values[filled] = combine.reduceat(self.intensity, self.scan_starts[filled])
        return Signal(self.name, self.times, values, self.axis_name)
