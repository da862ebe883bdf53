"""Any file that holds proton spectra, tables included, as spectra on a ppm axis."""

import os
import re
from dataclasses import replace

import numpy as np

from alignment.readers.channels import listing
from alignment.readers.formats import File, read
from alignment.readers.nmr.detection import is_nmr, read_nmr
from alignment.readers.nmr.spectrum import (
    WIDEST_PPM,
    Spectrum,
    check_frequency,
    not_one_dimensional,
)
from alignment.readers.signals import LcmsRun
from sweeps.io import note
from sweeps.plugin import InputError

_SAME_FREQUENCY = 0.002  # lets 600 stand for 600.13 or 599.8 MHz without a note


def read_spectrum(path: File, *, frequency: float | None = None) -> Spectrum:
    """Read exactly one spectrum. `path` and `frequency` are as for `read_spectra`.

    spectrum = read_spectrum("day1.csv", frequency=600.13)
    """
    spectra = read_spectra(path, frequency=frequency)
    if len(spectra) > 1:
        names = listing([spectrum.name for spectrum in spectra])
        raise InputError(f"{os.fspath(path)}: holds {len(spectra)} spectra, not one: {names}")
    return spectra[0]


def read_spectra(path: File, *, frequency: float | None = None) -> list[Spectrum]:
    """Read the 1-D proton spectra of the file or folder `path`. A FID is transformed and phased.

        for spectrum in read_spectra("medium"):
            print(spectrum.name, spectrum.ppm[spectrum.values.argmax()])

    `frequency`, in MHz, serves files that do not state theirs.
    """
    label = os.fspath(path)
    if frequency is not None:
        check_frequency(frequency, label)
    native = is_nmr(path) or os.path.isdir(path)
    spectra = read_nmr(path, frequency) if native else _read_table(label, frequency)
    for spectrum in spectra:
        if (
            frequency
            and spectrum.frequency
            and abs(frequency / spectrum.frequency - 1) > _SAME_FREQUENCY
        ):
            note(f"{spectrum.label}: using its own {spectrum.frequency:g} MHz, not {frequency:g}")
    return [replace(spectrum, frequency=spectrum.frequency or frequency) for spectrum in spectra]


def _read_table(label: str, frequency: float | None) -> list[Spectrum]:
    signals = read(label)
    if isinstance(signals, LcmsRun):
        raise InputError(f"{label}: holds mass spectra, not an NMR spectrum")
    if len(signals) > 2 and all(re.fullmatch(r"-?\d+\.\d{2,}", s.name) for s in signals):
        raise not_one_dimensional(label)
    spectra = []
    for signal in signals:
        ppm = signal.axis
        if re.search(r"(?i)(?<![a-z])hz(?![a-z])", signal.axis_name) and np.ptp(ppm) > WIDEST_PPM:
            if frequency is None:
                raise InputError(f"{label}: its axis is in Hz; give --frequency, in MHz")
            ppm = ppm / frequency
        place = label if len(signals) == 1 else f"{label}: {signal.name}"
        spectra.append(Spectrum(signal.name, place, ppm, signal.values))
    return spectra
