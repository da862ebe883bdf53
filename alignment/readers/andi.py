"""ANDI (AIA) netCDF files: chromatograms (ASTM E1947) and mass spectra (ASTM E2077)."""

from typing import Any

import numpy as np

from alignment.readers import limits
from alignment.readers.channels import choose_channel, recorded_signal, shorten
from alignment.readers.scan_kinds import Request, ScanKind, stated_window
from alignment.readers.scans import UNWRITTEN, finished_run
from alignment.readers.signals import SECONDS, LcmsRun, Signal
from alignment.readers.source import Source, sample_name
from alignment.readers.wavelengths import stated_wavelength
from sweeps.io import note
from sweeps.plugin import Floats, InputError

_MISSING = -9999  # the mark for a value that was not recorded


def read_andi(source: Source, request: Request) -> list[Signal] | LcmsRun:
    from scipy.io import netcdf_file

    label, polarity = source.label, request.polarity
    content = source.seekable(limits.NETCDF_BYTES)
    try:
        file = netcdf_file(content, mmap=False)
    except Exception:  # SciPy lets through whatever a damaged header raises
        raise InputError(
            f"{label}, byte {content.tell()}: the netCDF file is truncated or damaged"
        ) from None
    if "ordinate_values" in file.variables:
        # A detector's name rarely holds its wavelength, which is then in one of these.
        texts = [
            _text(file, name)
            for name in ("detector_name", "detection_method_name", "detection_method_comments")
        ]
        wavelength = next(filter(None, map(stated_wavelength, texts)), None)
        name = texts[0] or "1"
        name += f" {wavelength:g} nm" if wavelength and not stated_wavelength(name) else ""
        if not (request.is_for_scans and request.trace):
            choose_channel([name], request.channel, label)
        return [_chromatogram(file, label, wavelength)]
    if "mass_values" not in file.variables:
        raise InputError(f"{label}: a netCDF file, but with no ANDI chromatogram or mass spectra")
    if not request.is_for_scans:
        channel = shorten(request.channel or "")
        raise InputError(f'{label}: there is no channel "{channel}"; it holds one MS run')
    stated = _text(file, "test_ionization_polarity").lower().partition(" ")[0]
    if polarity and stated in ("positive", "negative") and stated != polarity:
        raise InputError(f"{label}: there are no {polarity} MS1 scans; they are all {stated}")
    return _run(file, label, request)


def _text(owner: Any, attribute: str) -> str:
    value = getattr(owner, attribute, b"")
    return value.decode("latin-1").strip("\0 ") if isinstance(value, bytes) else ""


def _values(file: Any, name: str, label: str) -> Floats:
    """A variable's values; NaN where nothing was written."""
    values = _scaled(file, name, label)
    return np.where(values < UNWRITTEN, values, np.nan)


def _scaled(file: Any, name: str, label: str) -> Floats:
    if name not in file.variables:
        raise InputError(f"{label}: the ANDI variable {name} is missing")
    variable = file.variables[name]
    try:
        values = variable.data.astype(np.float64).ravel()
        scale = float(getattr(variable, "scale_factor", 1.0))
        offset = float(getattr(variable, "add_offset", 0.0))
    except (TypeError, ValueError):
        raise InputError(f"{label}: the ANDI variable {name} holds no numbers") from None
    if scale not in (0.0, 1.0):  # Some writers leave an unused scale at zero.
        values[values < UNWRITTEN] *= scale
    if offset:
        values += offset
    return values


def _setting(file: Any, name: str, label: str) -> float:
    """A single number, as the decimal that was rounded to 32 bits: 0.4, not 0.4000000059."""
    values = _values(file, name, label) if name in file.variables else np.empty(0)
    if len(values) != 1 or values[0] == _MISSING:
        return np.nan
    single = np.float32(values[0])
    return float(str(single)) if single == values[0] else float(values[0])


def _seconds_per(unit: str, label: str) -> float:
    word = unit.lower().removeprefix("time in ")
    if word.startswith("min"):
        return 60.0
    if word == "ms" or word.startswith(("millis", "msec")):
        return 1e-3
    if word != "s" and not word.startswith("sec"):
        stated = f'"{shorten(unit)}" is no known' if unit else "the file states no"
        note(f"note: {label}: {stated} unit of time; taken as seconds")
    return 1.0


def _chromatogram(file: Any, label: str, wavelength: float | None) -> Signal:
    values = _values(file, "ordinate_values", label)
    uniform = _text(file.variables["ordinate_values"], "uniform_sampling_flag").upper() != "N"
    interval = _setting(file, "actual_sampling_interval", label)
    if "raw_data_retention" in file.variables and not (uniform and interval > 0):
        times = _values(file, "raw_data_retention", label)
    elif interval > 0:
        delay = np.nan_to_num(_setting(file, "actual_delay_time", label))
        times = delay + interval * np.arange(len(values))
    else:
        raise InputError(f"{label}: actual_sampling_interval is missing or not positive")
    times *= _seconds_per(_text(file, "retention_unit"), label)
    return recorded_signal(sample_name(label), times, values, SECONDS, label, wavelength)


def _per_scan(file: Any, name: str, scans: int, label: str) -> Floats:
    """An optional variable with a value for each scan; NaN if it is missing or has not."""
    values = _values(file, name, label) if name in file.variables else np.empty(0)
    return values if len(values) == scans else np.full(scans, np.nan)


def _run(file: Any, label: str, request: Request) -> LcmsRun:
    times, starts = (_values(file, name, label) for name in ("scan_acquisition_time", "scan_index"))
    mz, intensity = (_scaled(file, name, label) for name in ("mass_values", "intensity_values"))
    if not len(times):
        raise InputError(f"{label}: there are no MS1 scans")
    if len(times) != len(starts) or len(mz) != len(intensity):
        raise InputError(f"{label}: the ANDI variables differ in length; the file is damaged")
    counts, flags, lows, highs = (
        _per_scan(file, name, len(times), label)
        for name in ("point_count", "flag_count", "mass_range_min", "mass_range_max")
    )
    # point_count goes stale when a file is cropped, so it only counts where scan_index agrees.
    stop, flags = len(mz), np.where(flags > 0, flags, 0)
    for sizes in (counts + flags, counts):
        packed = np.cumsum(sizes) - sizes
        if ((starts == packed) | (sizes == 0)).all() and np.isfinite(sizes).all():
            starts, stop = packed, packed[-1] + sizes[-1]
            if stop <= len(mz):
                break
    bounds = np.append(starts, stop)
    if len(bad := np.flatnonzero(~(np.diff(bounds, prepend=0, append=len(mz)) >= 0))):
        raise InputError(
            f"{label}, scan {min(bad[0] + 1, len(times))}: scan_index points outside the data; "
            "the file is truncated or damaged"
        )
    if unit := _text(file.variables["scan_acquisition_time"], "units"):
        times *= _seconds_per(unit, label)
    edges = bounds.astype(np.int64)
    mz, intensity, lengths = (
        mz[edges[0] : edges[-1]],
        intensity[edges[0] : edges[-1]],
        np.diff(edges),
    )
    # A scan's points are followed by its flags, as of saturation, stored like further ions.
    if (flagged := (flags > 0) & (lengths >= flags) & (lengths != counts)).any():
        ions = lengths - np.where(flagged, flags, 0).astype(np.int64)
        is_ion = np.arange(edges[0], edges[-1]) < np.repeat(edges[:-1] + ions, lengths)
        mz, intensity, lengths = mz[is_ion], intensity[is_ion], ions
    run = LcmsRun(sample_name(label), times, np.append(0, np.cumsum(lengths)), mz, intensity)
    if np.ptp(lows) > 0 or np.ptp(highs) > 0:
        kinds = [ScanKind(window=window) for window in map(stated_window, lows, highs)]
    else:
        kinds = [ScanKind(window=stated_window(lows[0], highs[0]))] * len(times)
    return finished_run(run, kinds, request, label)
