"""Wavelengths in headings and channel names, and the choice of one."""

import re
from collections.abc import Sequence

import numpy as np

from sweeps.io import note
from sweeps.plugin import InputError

# Diode arrays record from 190 to 950 nm; the margin allows for calibration.
SHORTEST, LONGEST = 180.0, 1000.0
_NUMBER = r"(?<![\d.,])(\d{3}(?:[.,]\d+)?)"
_NM = r"(?!(?-i:nM))nm"  # "500 nM" is a concentration.
_STATED = re.compile(
    rf"(?i)sig=(\d{{3}}(?:\.\d+)?)|{_NUMBER}[ _]?\(?{_NM}(?![a-z])"
    r"|^(?:uv(?: ?\d)?|wvl|wl|λ|wavelength|abs|absorbance)[ _:=(]*(\d{3}(?:[.,]\d+)?)(?!\d)"
)
# Fluorescence and the maximum over a range have wavelengths in their names, but are at none.
_AT_SEVERAL = re.compile(r"(?i)(?<![a-z])ex\W{0,2}\d{3}.*em\W{0,2}\d{3}|(max|total) ?plot")
_BARE = re.compile(
    r"X?(\d{1,4}(?:[.,]\d+)?(?:[eE]\+?\d{1,2})?)"
)  # R puts an X before a heading that is a number.
FEWEST_IN_A_SPECTRUM = 10  # columns; fewer are channels or samples that were chosen one by one
_HALF_BANDWIDTH = 2  # nm: half of a detector's usual bandwidth
_SAME_WAVELENGTH = 0.005  # nm; files give them to two decimals at most


def asked_wavelength(channel: str | None) -> float | None:
    """The wavelength that a channel such as "254 nm" asks for."""
    found = re.fullmatch(rf"(?i)\s*(\d{{1,5}}(?:[.,]\d+)?)\s*{_NM}\s*", channel or "")
    return float(found[1].replace(",", ".")) if found else None


def stated_wavelength(name: str) -> float | None:
    """The wavelength in a name such as "254nm", "UV 1_280" or "DAD1 A, Sig=254,4 Ref=360,100"."""
    found = None if _AT_SEVERAL.search(name[:200]) else _STATED.search(name[:200])
    return _in_range(found[found.lastindex or 0]) if found else None


def heading_wavelength(heading: str) -> float | None:
    """The wavelength that a heading states, or that it may mean if it is a bare number."""
    bare = _BARE.fullmatch(heading)
    return _in_range(bare[1]) if bare else stated_wavelength(heading)


def without_wavelength(name: str) -> str:
    """What a heading says besides its wavelength."""
    return _STATED.sub("", name[:200])


def _in_range(number: str) -> float | None:
    value = float(number.replace(",", "."))
    return value if SHORTEST <= value <= LONGEST else None


def nearest_wavelength(recorded: Sequence[float], wanted: float, label: str) -> int:
    """The position of the recorded wavelength that serves for `wanted`.

    Spectra serve for any wavelength in their range, and single channels for those within 2 nm,
    half of the usual bandwidth.
    """
    distances = np.abs(np.array(recorded) - wanted)
    nearest = int(distances.argmin())
    is_spectrum = len(recorded) >= FEWEST_IN_A_SPECTRUM
    if distances[nearest] > _HALF_BANDWIDTH and not (
        is_spectrum and min(recorded) < wanted < max(recorded)
    ):
        choices = f"{min(recorded):g} to {max(recorded):g}"
        if not is_spectrum:
            choices = ", ".join(f"{one:g}" for one in recorded)
        raise InputError(f"{label}: nothing was recorded at {wanted:g} nm, only at {choices} nm")
    if distances[nearest] > _SAME_WAVELENGTH:
        note(f"note: {label}: read the trace at {recorded[nearest]:g} nm")
    return nearest
