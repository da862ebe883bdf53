"""From an LC-MS run to elution profiles, as in section 2 of the paper.

Points over a threshold are partitioned by m/z and split at gaps in time. Each partition gets a
weighted m/z and one value per scan, and small ones are dropped.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from alignment.readers import LcmsRun
from sweeps.plugin import Floats

Indices = NDArray[np.intp]

_LONGEST_GAP = 3  # scans missing within a partition
_FEWEST_SCANS = 5  # fewer cannot tell a peak from spikes
_RISE = 5  # times the noise level, which a profile must reach by default
_SURROUND = 40  # scans on each side that show an ion's background
_MARGIN = 15  # scans of baseline on each side
_LOW_MZ, _HIGH_MZ = 100, 1000  # the tolerance at these shows whether it is fixed or grows with m/z
_TYPICAL_MZ = 500  # its tolerance serves for the whole of a spectrum in profile mode
_NOISE_QUANTILE = 0.1  # the weakest points of a run lie at the instrument's limit
# Points within this share of the tolerance, or this m/z, belong to one mass peak.
_PROFILE_STEP, _PROFILE_MZ = 0.6, 0.03
_PROFILE_SHARE = 0.6  # of the points; centroids seldom have so near a neighbour


@dataclass(frozen=True)
class Profile:
    """One ion while it elutes, from scan `first` to `last`; `scans` add a margin to those.

    Under the intensity `limit`, the instrument shows little or nothing. `background` is the
    usual intensity at this m/z, well before and after too.
    """

    mz: float
    first: int
    last: int
    scans: Indices
    values: Floats
    limit: float
    background: float
    charge: int | None = None
    isotopes: int = 0


def tolerance_rule(run: LcmsRun, tolerance: float | None) -> Callable[[float], float]:
    """The m/z tolerance at each m/z."""
    if tolerance is not None:
        return lambda mz: tolerance
    low, high = run.default_tolerance(_LOW_MZ), run.default_tolerance(_HIGH_MZ)
    return lambda mz: max(low, high * mz / _HIGH_MZ) if high > low else low


def elution_profiles(
    run: LcmsRun, tolerance: Callable[[float], float], threshold: float | None = None
) -> list[Profile]:
    """In order of m/z. The default threshold is the noise level: the weakest tenth of points."""
    scan = np.repeat(np.arange(len(run.times)), np.diff(run.scan_starts))
    scan, mz, intensity = _centroids(scan, run.mz, run.intensity, tolerance(_TYPICAL_MZ))
    if not len(mz):
        return []
    order = np.argsort(mz, kind="stable")
    scan, mz, intensity = scan[order], mz[order], intensity[order]
    limit = float(np.quantile(intensity, _NOISE_QUANTILE))
    threshold, least_apex = (limit, _RISE * limit) if threshold is None else (threshold, threshold)
    profiles = []
    for channel in _channels(mz, intensity, tolerance, least_apex):
        channel = channel[np.argsort(scan[channel], kind="stable")]
        strong = channel[intensity[channel] >= threshold]
        for part in np.split(strong, np.flatnonzero(np.diff(scan[strong]) > _LONGEST_GAP + 1) + 1):
            if len(part) < _FEWEST_SCANS or intensity[part].max() < least_apex:
                continue
            if len(np.unique(scan[part])) >= _FEWEST_SCANS:
                centre = float(np.average(mz[part], weights=intensity[part]))
                ends = int(scan[part[0]]), int(scan[part[-1]])
                trace = _trace(scan[channel], intensity[channel], *ends, len(run.times))
                near = slice(
                    *mz.searchsorted([centre - (reach := tolerance(centre)), centre + reach])
                )
                usual = _background(scan[near], intensity[near], *ends, len(run.times))
                profiles.append(
                    Profile(centre, *ends, *trace, min(limit, threshold) or limit, usual)
                )
    return sorted(profiles, key=lambda profile: (profile.mz, profile.first))


def _centroids(
    scan: Indices, mz: Floats, intensity: Floats, tolerance: float
) -> tuple[Indices, Floats, Floats]:
    """Spectra in profile mode become their maxima; centroided ones lose only their zeros."""
    kept = intensity > 0
    scan, mz, intensity = scan[kept], mz[kept], intensity[kept]
    joined = (np.diff(scan) == 0) & (np.diff(mz) < max(_PROFILE_STEP * tolerance, _PROFILE_MZ))
    if joined.sum() <= _PROFILE_SHARE * len(joined):
        return scan, mz, intensity
    before, after = np.r_[0, intensity[:-1] * joined], np.r_[intensity[1:] * joined, 0]
    tops = np.flatnonzero((intensity > before) & (intensity >= after))
    weights = np.array([before[tops], intensity[tops], after[tops]])
    masses = mz[(tops + np.array([[-1], [0], [1]])).clip(0, len(mz) - 1)]
    return scan[tops], np.average(masses, axis=0, weights=weights), intensity[tops]


def _channels(
    mz: Floats, intensity: Floats, tolerance: Callable[[float], float], least: float
) -> Iterator[Indices]:
    """The strongest free point claims the free ones around it; `mz` ascends.

    Splitting at gaps in m/z instead would chain a dense spectrum into one partition.
    """
    free = np.ones(len(mz), bool)
    seeds = np.flatnonzero(intensity >= least)
    seeds = seeds[np.argsort(-intensity[seeds], kind="stable")]
    for batch in np.array_split(seeds, 1 + len(seeds) // 2000):
        for seed in batch[free[batch]]:
            if free[seed]:
                reach = tolerance(mz[seed])
                low, high = (
                    mz.searchsorted(mz[seed] - reach),
                    mz.searchsorted(mz[seed] + reach, "right"),
                )
                claimed = low + np.flatnonzero(free[low:high])
                free[low:high] = False
                yield claimed


def _background(scan: Indices, intensity: Floats, first: int, last: int, length: int) -> float:
    """From all points nearby: an ion whose m/z wanders is in pieces, each of which looks a peak."""
    levels = np.bincount(scan, intensity, length)[max(first - _SURROUND, 0) : last + _SURROUND + 1]
    return float(np.sort(levels)[len(levels) // 2])


def _trace(
    scan: Indices, intensity: Floats, first: int, last: int, length: int
) -> tuple[Indices, Floats]:
    """The strongest point of each scan, weak ones included: a fit needs the feet of its peaks."""
    start, stop = max(first - _MARGIN, 0), min(last + _MARGIN + 1, length)
    inside = slice(*scan.searchsorted([start, stop]))
    scans, values = np.arange(start, stop), np.zeros(stop - start)
    np.maximum.at(values, scan[inside] - start, intensity[inside])
    # A scan that misses an eluting ion is a missing value, not a zero.
    measured = (values > 0) | (scans < first) | (scans > last)
    return scans[measured], values[measured]
