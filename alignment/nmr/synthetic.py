"""Synthetic mixtures with known concentrations, since the paper's spectra are not public.

They are made from the library that fits them, so they test the search and not the library. The
rest differs from the fitted model: the line shape, the baseline and the unknown peaks.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from alignment.nmr.library import PAPER_TARGETS, Library
from alignment.readers.nmr.spectrum import Spectrum
from sweeps.plugin import Floats

PAPER_FREQUENCY = 700.153  # MHz

_POINTS, _FINENESS = 32768, 8
_LOW_PPM, _SPAN_PPM = -1.0, 12.0
# The rest makes a mixture look like a real sample. Runs stored on a mixture rely on these values.
_MOST, _LEAST = 5, 0.1  # concentrations, in the reference's
_ALIPHATIC_PPM, _AROMATIC_PPM, _ALIPHATIC_SHARE = (0.8, 4.3), (6.5, 8.5), 0.8  # of unknowns
_COUPLING_HZ = (5, 9)  # as between protons on neighbouring carbons
_LEAST_UNKNOWN, _UNKNOWN_RANGE = 0.2, 20  # concentration × protons, and the factor up to the most
_HUMPS, _HUMP_PLACES, _HUMP_WIDTHS = 4, (0.8, 4.2), (0.1, 0.4)  # in ppm, as from protein
_WATER_HEIGHT, _WATER_PPM, _WATER_WIDTH = 10, 4.78, 0.01  # what suppression leaves of water
_LINEAR_SHIM, _NATURAL_WIDTH = (0.1, 0.4), 0.8  # in line widths; the shims add the rest


class Mixture(NamedTuple):
    spectrum: Spectrum
    truth: dict[str, float]  # as multiples of the reference's concentration


def mixture(
    seed: int,
    *,
    frequency: float = PAPER_FREQUENCY,
    names: Sequence[str] = PAPER_TARGETS,
    scatter: float = 0.01,
    offset: float = 0.0,
    width: float = 1.2,
    noise: float = 0.02,
    unknowns: int = 25,
    reference: str = "DSS",
) -> Mixture:
    """Concentrations of 0.1 to 5 times the reference's; each shift moved by up to `scatter` ppm.

    `noise` is a share of the height of a one-proton singlet at the lowest concentration.
    """
    rng = np.random.default_rng(seed)
    amounts = rng.permutation(np.geomspace(_MOST, _LEAST, len(names)))
    truth = dict(zip(names, amounts.tolist(), strict=True))
    library, lines = Library(), []
    for name, amount in (truth | {reference: 1.0}).items():
        for form in library[name].forms:
            for _, system in form.system.connected():
                shifts, group = np.unique(np.round(system.shifts, 2), return_inverse=True)
                moves = np.where(
                    shifts == 0, 0, offset + rng.uniform(-scatter, scatter, len(shifts))
                )
                ppm, intensity, _ = system.transitions(frequency, moves[group])
                lines.append((ppm, amount * form.share * intensity))
    for _ in range(unknowns):
        pattern = np.array([[1.0], [1, 1], [1, 2, 1]][rng.integers(3)])
        centre = (
            rng.uniform(*_ALIPHATIC_PPM)
            if rng.random() < _ALIPHATIC_SHARE
            else rng.uniform(*_AROMATIC_PPM)
        )
        ppm = centre + np.arange(len(pattern)) * rng.uniform(*_COUPLING_HZ) / frequency
        lines.append(
            (ppm, pattern / pattern.sum() * _LEAST_UNKNOWN * _UNKNOWN_RANGE ** rng.random())
        )
    ppm = _LOW_PPM + _SPAN_PPM * np.arange(_POINTS) / _POINTS
    positions, intensities = map(np.concatenate, zip(*lines, strict=True))
    values = _broadened(positions, intensities, frequency, width, rng)
    weakest = _LEAST * 2 / (np.pi * width)
    values += weakest * np.polyval(rng.normal(0, 0.5, 4), (ppm - 5) / 6)
    for centre in rng.uniform(*_HUMP_PLACES, _HUMPS):
        values += (
            weakest * rng.random() * np.exp(-(((ppm - centre) / rng.uniform(*_HUMP_WIDTHS)) ** 2))
        )
    values += _WATER_HEIGHT / (1 + ((ppm - _WATER_PPM) / _WATER_WIDTH) ** 2)
    values += rng.normal(0, noise * weakest, _POINTS)
    name = f"synthetic mixture {seed}"
    return Mixture(Spectrum(name, name, ppm, values, frequency), truth)


def _broadened(
    ppm: Floats, intensity: Floats, frequency: float, width: float, rng: np.random.Generator
) -> Floats:
    """Lorentzian lines in a field with linear and quadratic shim errors, slightly out of phase."""
    size = _POINTS * _FINENESS
    step = _SPAN_PPM * frequency / size
    sticks = np.bincount(np.rint((ppm - _LOW_PPM) / _SPAN_PPM * size).astype(int), intensity, size)
    seconds = fft.rfftfreq(size, step)
    seconds = seconds[seconds < 6 / width]
    depth = np.linspace(-1, 1, 25)
    field = width * (rng.uniform(*_LINEAR_SHIM) * depth + rng.uniform(-1, 1) * depth**2)
    shim = np.exp(-2j * np.pi * np.outer(seconds, field)).mean(axis=1)
    decay = shim * np.exp(
        1j * np.radians(rng.uniform(-2, 2)) - np.pi * _NATURAL_WIDTH * width * seconds
    )
    return fft.irfft(fft.rfft(sticks)[: len(seconds)] * decay, size)[::_FINENESS] / step
