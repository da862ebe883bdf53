"""Waters MassLynx .raw folders: quadrupole scans, MRM transitions, diode array and analog traces.

The layout of _FUNCTNS.INF is as rainbow and OpenReadout document it.
"""

import re
from functools import partial
from pathlib import Path

import numpy as np

from alignment.readers.binary.recording import (
    MASS_STEP,
    Channel,
    Decoded,
    Recording,
    collect_matrix,
    decoding,
)
from alignment.readers.scan_kinds import POLARITIES, ScanKind, stated_window
from alignment.readers.scans import ScanCollector

_FUNCTION = np.dtype(
    {
        "names": ["code", "precursors", "products"],  # of a scan: its first and last m/z
        "formats": ["<u2", ("<f4", 32), ("<f4", 32)],
        "offsets": [0, 160, 288],
    }
)
_INDEX = np.dtype({"names": ["total"], "formats": ["<f4"], "offsets": [8], "itemsize": 22})
_TYPE_BITS, _NEGATIVE_BIT, _LOCK_MASS_BIT = 0x1F, 0x20, 0x8000
_SIR, _MRM, _DIODE_ARRAY = 1, 9, 12
_QUADRUPOLE_SCANS = {0, 10, 11}
_TIME_OF_FLIGHT = {13, 15, 17, 18}
_SAME_TOTAL = 0.01  # wide of rounding, and far from the factor of 2 in question


def _files(folder: Path) -> dict[str, Path]:
    return {file.name.upper(): file for file in folder.iterdir()}


def is_run(folder: Path) -> bool:
    return not _files(folder).keys().isdisjoint(["_FUNCTNS.INF", "_FUNC001.DAT", "_CHROMS.INF"])


def folder_recording(folder: Path, label: str) -> Recording:
    from rainbow.waters import masslynx

    recording, files = Recording(label), _files(folder)
    with decoding(label):
        if "_FUNC001.DAT" in files and "_FUNCTNS.INF" not in files:
            raise ValueError("_FUNCTNS.INF is missing")
        listed = files["_FUNCTNS.INF"].read_bytes() if "_FUNCTNS.INF" in files else b""
        for number, function in enumerate(np.frombuffer(listed, _FUNCTION), start=1):
            if (file := files.get(f"_FUNC{number:03}.DAT")) is None:
                recording.unreadable.append(f"_FUNC{number:03}.DAT is missing")
            elif file.stat().st_size:
                _add_function(recording, file, number, function)
        analog = masslynx.parse_analog(str(folder))
    for decoded in sorted(analog, key=lambda one: one.detector is None):
        channel = Channel(decoded.metadata["signal"].strip(), partial(lambda one: one, decoded))
        recording.channels.append(channel)
    return recording


def _add_function(recording: Recording, file: Path, number: int, function: np.void) -> None:
    code = int(function["code"])
    kind, polarity = code & _TYPE_BITS, POLARITIES[bool(code & _NEGATIVE_BIT)]
    if kind == _DIODE_ARRAY:
        decode = partial(_decode, file, number, kind)
        recording.channels.append(Channel(f"function {number} spectra", decode, True))
    elif kind == _MRM:
        pairs = zip(function["precursors"], function["products"], strict=True)
        for column, (precursor, product) in enumerate(pair for pair in pairs if pair[0]):
            name = f"function {number} {precursor:g}>{product:g}"
            decode = partial(_transition, file, number, column)
            recording.channels.append(Channel(name, decode, polarity=polarity))
    elif kind == _SIR or kind in _QUADRUPOLE_SCANS:
        mode = "calibration" if code & _LOCK_MASS_BIT else "SIM" if kind == _SIR else "full"
        limits = (
            round(float(function["precursors"][0]), 1),
            round(float(function["products"][0]), 1),
        )
        scan_kind = ScanKind(mode, number, window=None if kind == _SIR else stated_window(*limits))

        def collect(scans: ScanCollector) -> None:
            if scans.wants(polarity, scan_kind):
                collect_matrix(_decode(file, number, kind), polarity, scan_kind, scans)

        recording.scans.append(collect)
    else:
        what = "time-of-flight" if kind in _TIME_OF_FLIGHT else "MS/MS"
        recording.unreadable.append(f"evosweep cannot read the {what} scans of function {number}")


def _transition(file: Path, number: int, column: int) -> Decoded:
    decoded = _decode(file, number, _MRM)
    decoded.data = decoded.data[:, [column]]
    return decoded


def _decode(file: Path, number: int, kind: int) -> Decoded:
    from rainbow.waters import masslynx

    files = _files(file.parent)
    calibration = _calibration(files, number) if kind in _QUADRUPOLE_SCANS else None
    if (index := files.get(f"_FUNC{number:03}.IDX")) is None:
        raise ValueError(f"_FUNC{number:03}.IDX is missing")
    _, counts, width = masslynx.parse_funcidx(str(index))
    if int(counts.sum()) * int(width) != file.stat().st_size:
        raise ValueError(f"{file.name} does not match its index")
    if kind == _MRM and width > 4:  # Its columns would be masses, not the transitions in order.
        raise ValueError(f"{file.name} holds its transitions as spectra")
    decoded = masslynx.parse_function(str(file), 2, MASS_STEP, None, calibration, kind)
    if kind in (_SIR, _MRM):
        decoded.ylabels = decoded.ylabels.astype(np.float64).round(4)
    if width == 4:
        # rainbow 1.5 doubles these. The instrument's own totals show if a later one does not.
        totals = np.frombuffer(index.read_bytes(), _INDEX)["total"].astype(np.float64)
        if not np.isclose(decoded.data.sum(dtype=np.float64), totals.sum(), rtol=_SAME_TOTAL):
            decoded.data = decoded.data / 2
    return decoded


def _calibration(files: dict[str, Path], number: int) -> list[float] | None:
    """The polynomial that turns a function's stored masses into m/z."""
    header = files["_HEADER.TXT"].read_text("latin-1") if "_HEADER.TXT" in files else ""
    found = re.search(rf"\$\$ Cal Function {number}: *(\S+),T0", header)
    return [float(coefficient) for coefficient in found[1].split(",")] if found else None
