"""Deisotoping: a profile that follows a lighter one, a neutron's mass apart, is its isotope.

The paper deisotopes each scan. Whole profiles are used here, because eluting together tells an
isotope from a neighbour that happens to have the right mass.
"""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from alignment.peak_fitting.elution import Profile

_SPACING = 1.003355  # between carbon-13 and carbon-12
_HIGHEST_CHARGE = 6  # covers usual peptides; each further one gives chance another spacing
_LEAST_PER_DALTON, _MOST_PER_DALTON = 0.0002, 0.0012  # M+1 over M; peptides have 0.00054
_FURTHEST = 0.3  # of the spacing; further off, a profile may be another charge's
_RATIO_MARGIN = 0.05  # of M+1 over M, for noise and for small ions rich in carbon
_RESOLVED = 0.8  # of half the gap between two charges' spacings, which the tolerance may take
_MOST_UNLIKE = 0.4  # of its height; with more left over, a profile has a peak of its own


def deisotope(profiles: list[Profile], tolerance: Callable[[float], float]) -> list[Profile]:
    """The monoisotopic ones of `profiles`, which ascend in m/z. Isotopes tell their charge."""
    masses = [profile.mz for profile in profiles]
    is_isotope = np.zeros(len(profiles), bool)

    def series(light: Profile, charge: int) -> list[list[int]]:
        """For each isotope in turn, its profiles: a weak trace may have broken into several."""
        found: list[list[int]] = []
        reach = min(tolerance(light.mz), _FURTHEST / charge)
        first_ratio = _RATIO_MARGIN + _MOST_PER_DALTON * light.mz * charge
        while True:
            target = light.mz + (len(found) + 1) * _SPACING / charge
            most = first_ratio ** (len(found) + 1) if first_ratio > 1 else first_ratio
            # The side lobes of a strong ion follow it too, but are too weak for a heavy molecule.
            least = _LEAST_PER_DALTON * light.mz * charge if charge > 1 and not found else 0
            near = range(bisect_left(masses, target - reach), bisect_left(masses, target + reach))
            fitting = [
                i for i in near if not is_isotope[i] and least < _ratio(profiles[i], light) <= most
            ]
            if not fitting:
                # A heavy ion shows several isotopes; one alone at such a spacing is chance.
                return found if charge <= 2 or len(found) > 1 else []
            found.append(fitting)

    kept = []
    for number, profile in enumerate(profiles):
        if is_isotope[number]:
            continue
        # A charge counts only if its spacing can be told from the next lower one's.
        charges = [
            charge
            for charge in range(1, _HIGHEST_CHARGE + 1)
            if charge == 1
            or tolerance(profile.mz) < _RESOLVED * _SPACING / (charge * (charge - 1)) / 2
        ]
        found = {charge: series(profile, charge) for charge in charges}
        charge = max(charges, key=lambda charge: len(found[charge]))
        for pieces in found[charge]:
            is_isotope[pieces] = True
        length = len(found[charge])
        kept.append(replace(profile, charge=charge, isotopes=length) if length else profile)
    return kept


def _ratio(heavy: Profile, light: Profile) -> float:
    """How high `heavy` is as a copy of `light`; 0 if it is none, or has a peak of its own."""
    if heavy.first > light.last or heavy.last < light.first:
        return 0.0
    eluting = (heavy.scans >= heavy.first) & (heavy.scans <= heavy.last)
    values = heavy.values[eluting]
    pattern = np.interp(heavy.scans[eluting], light.scans, light.values, left=0, right=0)
    ratio = values @ pattern / (pattern @ pattern + 1e-300)
    return float(ratio) if np.max(values - ratio * pattern) < _MOST_UNLIKE * values.max() else 0.0
