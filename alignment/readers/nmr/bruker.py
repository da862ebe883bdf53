"""Bruker experiments: the processed spectrum, or else the FID.

nmrglue's reader of parameter files is not used: it never returns from a truncated one.
"""

import re
from pathlib import Path

import numpy as np

from alignment.readers.nmr.files import Header, child, content, text
from alignment.readers.nmr.phase import transform
from alignment.readers.nmr.spectrum import Spectrum, check_proton, check_size, not_one_dimensional
from sweeps.plugin import Floats, InputError


def read_bruker(folder: Path, name: str, *, raw: bool) -> Spectrum:
    """Read an experiment's folder or one of its processed ones. `raw` insists on the FID."""
    label = str(folder)
    if child(folder, "procs"):
        experiment, processed = folder.resolve().parent.parent, [folder]
    else:
        experiment = folder.resolve().parent if folder.name.lower() == "pdata" else folder
        pdata = child(experiment, "pdata")
        processed = sorted(pdata.iterdir(), key=lambda p: p.name.zfill(12)) if pdata else []
    acqus = child(experiment, "acqus")
    acquisition = _parameters(acqus) if acqus else Header({}, experiment / "acqus")
    planes = [child(experiment, "ser"), child(experiment, "acqu2s")]
    if any(planes) or any(child(one, "2rr") for one in processed):
        raise not_one_dimensional(label)
    check_proton(acquisition.word("NUC1"), label)
    for one in () if raw else processed:
        if (real := child(one, "1r")) and (procs := child(one, "procs")):
            return _processed(real, _parameters(procs), name, label)
    fid = child(experiment, "fid")
    if not (fid and acqus):
        raise InputError(f"{label}: holds neither 1r with procs nor fid with acqus")
    return _from_fid(fid, acquisition, name, label)


def filter_delay(header: Header, prefix: str = "") -> float:
    """The digital filter's delay in points. Old consoles do not record it, so it is looked up."""
    if (delay := header.number(prefix + "GRPDLY", 0)) > 0:
        return delay
    firmware, decimation = (int(header.number(prefix + key, 0)) for key in ("DSPFVS", "DECIM"))
    # The table of delays covers the firmware versions 10 to 13.
    if decimation <= 1 or not 10 <= firmware <= 13 or header.number(prefix + "DIGMOD", 1) == 0:
        return 0.0
    from nmrglue.fileio.bruker import bruker_dsp_table

    if decimation not in bruker_dsp_table[firmware]:
        raise InputError(
            f"{header.label}: the digital filter DSPFVS {firmware}, DECIM {decimation} is unknown; "
            "give the processed spectrum"
        )
    return float(bruker_dsp_table[firmware][decimation])


def _parameters(path: Path) -> Header:
    return Header(dict(re.findall(r"(?m)^[ \t]*##\$(\w+)[ \t]*=([^\n$]*)", text(path))), path)


def _numbers(path: Path, count: int, kind: float, byte_order: float) -> Floats:
    dtype = np.dtype((">" if byte_order else "<") + ("f8" if kind == 2 else "i4"))
    data = content(path)
    if len(data) < count * dtype.itemsize:
        raise InputError(
            f"{path}: holds {len(data) // dtype.itemsize:,} of {count:,} values; it is truncated"
        )
    return np.frombuffer(data, dtype, count).astype(np.float64)


def _processed(path: Path, header: Header, name: str, label: str) -> Spectrum:
    check_proton(header.word("AXNUC"), label)
    size, frequency = int(header.positive("SI")), header.positive("SF")
    check_size(size, label)
    values = _numbers(path, size, header.number("DTYPP", 0), header.number("BYTORDP", 0))
    values *= np.exp2(header.number("NC_proc", 0))
    ppm = header.number("OFFSET") - np.arange(size) * header.positive("SW_p") / frequency / size
    return Spectrum(name, label, ppm[::-1], values[::-1], frequency)


def _from_fid(path: Path, header: Header, name: str, label: str) -> Spectrum:
    if header.number("AQ_mod", 3) not in (1, 3):
        raise InputError(f"{label}: the FID is not complex (AQ_mod); give the processed spectrum")
    points, frequency = int(header.positive("TD")) // 2, header.positive("BF1")
    check_size(points, label)
    values = _numbers(path, 2 * points, header.number("DTYPA", 0), header.number("BYTORDA", 0))
    ppm, spectrum = transform(
        values.view(np.complex128),
        width=header.positive("SW_h"),
        frequency=frequency,
        centre=header.number("O1") / frequency,
        delay=filter_delay(header),
    )
    return Spectrum(name, label, ppm, spectrum, frequency)
