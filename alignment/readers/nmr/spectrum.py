"""A spectrum as read from a file, and the checks that every format shares."""

import re
from dataclasses import dataclass

import numpy as np

from sweeps.plugin import Floats, InputError

FEWEST_POINTS = 256
MOST_POINTS = 4_194_304
FREQUENCIES = (20.0, 2000.0)  # MHz
WIDEST_PPM = 100.0  # a longer axis is in Hz or points, or of another nucleus


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Real intensities along ascending ppm. `label` is what messages call its file."""

    name: str
    label: str
    ppm: Floats
    values: Floats
    frequency: float | None = None  # MHz; a table does not state it

    def __post_init__(self) -> None:
        check_size(len(self.values), self.label)
        if not (np.isfinite(self.values).all() and np.isfinite(self.ppm).all()):
            raise InputError(f"{self.label}: holds values that are not numbers; it is damaged")
        if not self.ppm[0] < self.ppm[-1]:
            raise InputError(f"{self.label}: its spectral width is not positive")


def check_size(points: int, label: str) -> None:
    if not FEWEST_POINTS <= points <= MOST_POINTS:
        raise InputError(
            f"{label}: has {points:,} points; a spectrum needs {FEWEST_POINTS} to {MOST_POINTS:,}"
        )


def check_frequency(frequency: float, label: str) -> None:
    if not FREQUENCIES[0] <= frequency <= FREQUENCIES[1]:
        raise InputError(
            f"{label}: the frequency must be the proton frequency in MHz, from "
            f"{FREQUENCIES[0]:g} to {FREQUENCIES[1]:g}, not {frequency:g}"
        )


def check_proton(nucleus: str, label: str) -> None:
    """A file that names no nucleus passes."""
    if re.sub(r"[^a-z0-9]", "", nucleus.lower()) not in ("", "off", "1h", "h1", "h", "proton"):
        raise InputError(
            f"{label}: the observed nucleus is {nucleus.strip('^<> ')[:20]}; "
            "only proton (1H) spectra can be used"
        )


def not_one_dimensional(label: str) -> InputError:
    return InputError(f"{label}: this is a 2-D or arrayed experiment; only 1-D spectra can be used")
