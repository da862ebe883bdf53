"""Section 2.2 of the paper: a spectrum made ready for fitting."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from alignment.nmr import reference
from alignment.nmr.baseline import Mask, lower_envelope, noise_level
from alignment.nmr.line_shape import LineShape
from alignment.readers.nmr.phase import rephased, turned_afresh
from alignment.readers.nmr.spectrum import MOST_POINTS, WIDEST_PPM, Spectrum, check_frequency
from sweeps.plugin import Floats, InputError

_KEPT_PPM = (-0.3, 15.0)  # from just below the reference to beyond any metabolite's protons
_POINTS_PER_WIDTH = 2.5  # the fewest that averaging may leave across a line
_FINEST_HZ = 0.15  # closer points cost time and show nothing more, however narrow the reference
_FIRST_METABOLITE_PPM = 0.5  # a spectrum that ends below this shows only the reference
# In steps: rounding makes one up to the first figure long, and from the second it is a cut.
_USUAL_STEP, _GAP_STEPS = 2.5, 4
_COARSEST_PPM = 0.005  # between points; a coarser table holds bins, which show no multiplets


@dataclass(frozen=True, eq=False)
class Prepared:
    """An evenly sampled, referenced spectrum, in reference protons per Hz."""

    name: str
    label: str
    frequency: float
    ppm: Floats
    values: Floats
    baseline: Floats
    usable: Mask  # false in the water region and in gaps
    noise: float
    shape: LineShape
    width: float  # of the reference, in Hz
    satellites: float
    unit: float  # the file's intensity for a value of 1
    correction: float  # ppm added to the file's axis

    @property
    def step(self) -> float:
        """In ppm."""
        return float((self.ppm[-1] - self.ppm[0]) / (len(self.ppm) - 1))

    @property
    def corrected(self) -> Floats:
        """Without the baseline, and zero where not usable."""
        return np.where(self.usable, self.values - self.baseline, 0.0)


def prepare(spectrum: Spectrum, water: tuple[float, float]) -> Prepared:
    """Phase, reference, blank `water` (ppm), and measure noise, baseline and line shape."""
    label, frequency = spectrum.label, spectrum.frequency
    if frequency is None:
        raise InputError(
            f"{label}: does not state the spectrometer's frequency; give it in MHz, "
            "as in --frequency 600.13 (in a study or in Python, frequency = 600.13)"
        )
    check_frequency(frequency, label)
    ppm, values, present = _evenly_sampled(spectrum)
    scale = np.abs(values).max() or 1.0
    values = rephased(ppm, values / scale, frequency)
    noise = noise_level(values, present, ppm[1] - ppm[0])
    singlet = reference.find_singlet(ppm, values, frequency, noise, label)

    coarsest = max(singlet.width / _POINTS_PER_WIDTH, _FINEST_HZ)
    factor = max(1, int(coarsest / ((ppm[1] - ppm[0]) * frequency)))
    kept = np.flatnonzero((ppm - singlet.ppm > _KEPT_PPM[0]) & (ppm < _KEPT_PPM[1]))
    blocks = kept[: len(kept) // factor * factor].reshape(-1, factor)
    ppm, values = ppm[blocks].mean(axis=1), values[blocks].mean(axis=1)
    present = np.asarray(present[blocks].all(axis=1))
    if ppm[-1] - singlet.ppm < _FIRST_METABOLITE_PPM:
        raise InputError(f"{label}: ends at {ppm[-1]:.3g} ppm, before any metabolite")

    found = reference.measure(ppm, values, frequency, singlet)
    ppm, values, step = ppm - found.ppm, values / found.area, ppm[1] - ppm[0]
    usable = present & ((ppm < water[0]) | (ppm > water[1]))
    noise = noise_level(values, usable, step)
    baseline = lower_envelope(values, usable, step, noise)
    return Prepared(
        *(spectrum.name, label, frequency, ppm, values, baseline, usable, noise),
        *(found.shape, singlet.width, found.satellites, scale * found.area, -found.ppm),
    )


def phase_was_corrected(spectrum: Spectrum) -> bool:
    """Whether `prepare` rejects the phase that the peaks suggest, which version 1 always took."""
    if spectrum.frequency is None:
        return False
    ppm, values, _ = _evenly_sampled(spectrum)
    given = ppm, values / (np.abs(values).max() or 1.0), spectrum.frequency
    return not np.array_equal(rephased(*given), turned_afresh(*given))


def _evenly_sampled(spectrum: Spectrum) -> tuple[Floats, Floats, Mask]:
    """The axis, the values, and where the file had points. Exports round and cut their axes."""
    ppm, values, label = spectrum.ppm, spectrum.values, spectrum.label
    span = ppm[-1] - ppm[0]
    if span > WIDEST_PPM:
        raise InputError(
            f"{label}: its axis runs from {ppm[0]:.5g} to {ppm[-1]:.5g}, "
            "which is not a proton spectrum in ppm"
        )
    even, step = np.linspace(ppm[0], ppm[-1], len(ppm), retstep=True)
    present = np.ones(len(ppm), bool)
    if np.abs(ppm - even).max() > step:
        steps = np.diff(ppm)
        step = steps[steps < _USUAL_STEP * np.median(steps)].mean() if steps.all() else 0.0
        if step * MOST_POINTS < span:
            raise InputError(f"{label}: its axis is too uneven to resample")
        even = np.linspace(ppm[0], ppm[-1], round(span / step) + 1)
        present = (
            steps[np.clip(np.searchsorted(ppm, even) - 1, 0, len(steps) - 1)] < _GAP_STEPS * step
        )
        values = np.where(present, CubicSpline(ppm, values)(even), np.interp(even, ppm, values))
    if step > _COARSEST_PPM:
        raise InputError(
            f"{label}: its points are {step:.3g} ppm apart; profiling needs the full spectrum, "
            f"with at most {_COARSEST_PPM} ppm between points, not bins"
        )
    return even, values, present
