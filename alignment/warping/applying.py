"""Applying the warps to other files: tables of peaks, other detectors and wavelengths, and mzML."""

from __future__ import annotations

import gzip
import os
import re
import tempfile
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from alignment.outputs import output_directory, write_outputs
from alignment.readers import read
from alignment.readers.source import sample_name
from alignment.readers.wavelengths import heading_wavelength
from alignment.warping.inputs import Reader
from alignment.warping.mzml_times import is_mzml, rewrite_mzml
from alignment.warping.peak_lists import PeakTable, headed_as_peaks
from alignment.warping.runs import (
    FAR_SHORTER,
    FEWEST_SCANS,
    MOST_SCANS,
    Run,
    as_run,
    check_overlap,
    find_run,
)
from alignment.warping.units import conversion, seconds_in
from alignment.warping.warp import Fit, Warp
from sweeps.io import note
from sweeps.plugin import InputError

FOLDER = "applied"
Fits = Mapping[str, Fit]
_MARGIN = 0.1  # of the run; times further outside it are probably in another unit


@dataclass(frozen=True, eq=False)
class Application:
    """A file that has been read and tied to samples, and waits for their warps.

    It becomes the file `name`: a `table`, or else the mzML file of `sample`.
    """

    file: str
    suffix: str
    table: Callable[[Fits], pd.DataFrame] | None = None
    sample: str = ""
    seconds: float = 1.0  # in the unit of the sample's axis
    prefix: str = ""  # sets it apart from files of the same name

    @property
    def name(self) -> str:
        return self.prefix + sample_name(self.file) + self.suffix


def plan(
    files: list[str], rewrite: bool, runs: list[Run], reference: Run, channel: str | None
) -> list[Application]:
    """What to write for `files`, and with `rewrite` for the runs. Faults show before any work."""
    planned = [_for_file(file, runs, reference) for file in dict.fromkeys(files)]
    for file in dict.fromkeys(run.file for run in runs if rewrite and run.file not in files):
        own = [run for run in runs if run.file == file]
        planned.append(_for_input(file, own, reference, channel))
    counts = Counter(one.name.casefold() for one in planned)
    planned = [
        replace(one, prefix=f"{_folder(one.file).name}_")
        if counts[one.name.casefold()] > 1
        else one
        for one in planned
    ]
    seen: dict[str, str] = {}
    for one in planned:
        if (other := seen.setdefault(one.name.casefold(), one.file)) != one.file:
            raise InputError(f"{other} and {one.file} would both become {FOLDER}/{one.name}")
    return planned


def write(planned: list[Application], fits: Fits, out: Path) -> None:
    for one in planned:
        if one.table is not None:
            write_outputs(out / FOLDER, {one.name: one.table(fits)})
            continue
        target, warp = output_directory(out / FOLDER) / one.name, fits[one.sample].warp
        in_seconds = Warp(warp.time * one.seconds, warp.aligned_time * one.seconds)
        try:
            with tempfile.TemporaryDirectory(dir=target.parent, prefix=".writing-") as drafts:
                draft = Path(drafts, one.name)
                with (gzip.open if draft.suffix == ".gz" else open)(draft, "wb") as stream:
                    rewrite_mzml(one.file, stream, in_seconds)  # type: ignore[arg-type]
                draft.replace(target)
        except OSError as error:
            raise InputError(f"{target}: cannot be written: {error.strerror}") from None


def _for_input(file: str, own: list[Run], reference: Run, channel: str | None) -> Application:
    if not file:
        raise InputError("rewrite needs the runs as files")
    if os.path.isfile(file) and is_mzml(file):
        return _mzml(file, own[0])
    if own[0].listed is not None and (table := headed_as_peaks(file, surely=True)):
        return Application(file, ".csv", _peak_table(table, own))
    if own[0].listed is not None:
        return Application(file, ".csv", _plain_lists(own))
    if len(own) == 1 and heading_wavelength(channel or ""):
        # One wavelength led the alignment, but all of them follow it.
        signals = read(file)
        if isinstance(signals, list) and len(signals) > 1 and all(s.wavelength for s in signals):
            return _traces(file, [(as_run(one, file), own[0]) for one in signals], reference)
    return _traces(file, [(run, run) for run in own], reference)


def _for_file(file: str, runs: list[Run], reference: Run) -> Application:
    if not os.path.isdir(file) and is_mzml(file):
        return _mzml(file, _owner(file, runs))
    if table := _typed_table(file):
        return Application(file, ".csv", _peak_table(table, runs))
    found = Reader(None, None, "samples").runs(file)
    owners = [find_run(runs, run.name) for run in found]
    if not any(owners):
        owners = [_owner(file, runs)] * len(found)
    pairs = []
    for run, owner in zip(found, owners, strict=True):
        if owner is None:
            raise InputError(f"{file}: the column {run.name[:60]} is none of the aligned samples")
        converted = replace(run, time=run.time * (conversion(run.axis_name, owner.axis_name) or 1))
        check_overlap(converted, owner)
        pairs.append((converted, owner))
    return _traces(file, pairs, reference)


def _typed_table(file: str) -> PeakTable | None:
    """The table in a file, if it has a column of times that are not a trace's."""
    try:
        table = PeakTable.read(file)
    except InputError:
        return None  # the reader of traces knows more formats, and will say what is wrong
    if (column := table.column("time")) is not None:
        return None if table.is_trace(column) else table
    if len(table.rows) < FEWEST_SCANS:
        raise InputError(f'{file}: no column is headed as a time, such as "time" or "RT"')
    return None


def _owner(file: str, runs: list[Run]) -> Run:
    """The sample read from the file, named in the file's name or folder's, or alone beside it."""
    if len(own := _read_from(file, runs)) == 1:
        return own[0]
    beside = [run for run in runs if run.file and _folder(run.file) == _folder(file)]
    for found in (
        _named_in(sample_name(file), runs),
        _named_in(sample_name(file), beside),
        _named_in(_folder(file).name, runs),
        # The folder of one run is that run's only if every run has its own.
        beside * (len({_folder(run.file) for run in runs if run.file}) == len(runs)),
    ):
        if len(found) == 1:
            note(f"note: {file}: corrected as the sample {found[0].name}")
            return found[0]
    raise InputError(
        f"{file}: which sample is it of? Put a name such as {runs[-1].name[:60]} in the file's "
        'name, or give a table of peaks a column "sample"'
    )


def _read_from(file: str, runs: list[Run]) -> list[Run]:
    return [run for run in runs if run.file and Path(run.file).resolve() == Path(file).resolve()]


def _folder(file: str) -> Path:
    return Path(os.path.abspath(file)).parent


def _named_in(text: str, runs: list[Run]) -> list[Run]:
    """The runs with the longest name, or file's name, that stands in the text as whole words."""
    lengths = [
        max(
            len(name) * bool(re.search(rf"(?i)(?<![^\W_]){re.escape(name)}(?![^\W_])", text))
            for name in (run.name, sample_name(run.file) if run.file else run.name)
        )
        for run in runs
    ]
    return [run for run, length in zip(runs, lengths, strict=True) if 0 < length == max(lengths)]


def _mzml(file: str, owner: Run) -> Application:
    if not (seconds := seconds_in(owner.axis_name)):
        raise InputError(
            f'{file}: its times have a unit, but "{owner.axis_name[:40]}" of {owner.label} has '
            'none; head that column "time (s)" or "time (min)"'
        )
    suffix = ".mzML.gz" if file.lower().endswith(".gz") else ".mzML"
    return Application(file, suffix, sample=owner.name, seconds=seconds)


def _traces(file: str, pairs: list[tuple[Run, Run]], reference: Run) -> Application:
    """Each trace, under the warp of the sample paired with it, on the reference's axis."""
    if pairs[0][0].spectra is not None:
        raise InputError(f"{file}: mass spectra are written again only as mzML; convert it first")
    # A faster detector's narrow peaks would fall between the reference's scans.
    finer = max(round(np.diff(o.time).mean() / np.diff(run.time).mean()) for run, o in pairs)
    scans = len(reference.time)
    finer = int(np.clip(finer, 1, MOST_SCANS // scans))
    axis = np.interp(np.arange((scans - 1) * finer + 1) / finer, np.arange(scans), reference.time)

    def table(fits: Fits) -> pd.DataFrame:
        names, columns = [reference.axis_name], [axis]
        for run, owner in pairs:
            field, time = run.absorbances, fits[owner.name].warp(run.time)
            names += field.names if field else [run.name]
            columns += [np.interp(axis, time, y) for y in (field.values if field else [run.values])]
        return pd.DataFrame(np.transpose(columns), columns=names)

    return Application(file, ".csv", table)


def _plain_lists(runs: list[Run]) -> Callable[[Fits], pd.DataFrame]:
    """For lists whose file has no headings to keep."""
    return lambda fits: pd.concat(
        pd.DataFrame({"sample": run.name, "time": peaks.time, "area": peaks.size}).assign(
            aligned_time=fits[run.name].warp(peaks.time),
            aligned_time_error=fits[run.name].uncertainty_at(peaks.time, run.time),
        )
        for run in runs
        if (peaks := run.listed)
    )


def _peak_table(table: PeakTable, runs: list[Run]) -> Callable[[Fits], pd.DataFrame]:
    """The table as it is, with two more columns."""
    at, named = table.column("time") or 0, table.column("sample")
    time = table.numbers(at)
    owners = (
        [_owner(table.label, runs)] * len(time) if named is None else _named(table, named, runs)
    )
    names = np.array([owner.name if owner else "" for owner in owners])
    samples = {owner: names == owner.name for owner in owners if owner}
    factors = {owner: _factor(table, at, rows, owner) for owner, rows in samples.items()}

    def corrected(fits: Fits) -> pd.DataFrame:
        added = np.full((2, len(time)), np.nan)
        for owner, rows in samples.items():
            fit, own = fits[owner.name], time[rows] * factors[owner]
            added[:, rows] = fit.warp(own), fit.uncertainty_at(own, owner.time)
            added[:, rows] /= factors[owner]
        frame = pd.DataFrame({n: _as_typed(table, n) for n in range(len(table.header))})
        frame.columns = pd.Index(table.header)
        for name, values in zip(("aligned_time", "aligned_time_error"), added, strict=True):
            frame.insert(frame.shape[1], name, values, allow_duplicates=True)
        return frame

    return corrected


def _factor(table: PeakTable, at: int, rows: NDArray[np.bool_], owner: Run) -> float:
    """From the unit of the times in these rows to their sample's, which they must then fit."""
    typed, stated = table.numbers(at), conversion(table.header[at], owner.axis_name)
    time, (first, last) = typed * (stated or 1), owner.time[[0, -1]]
    rows, margin = rows & ~np.isnan(time), _MARGIN * owner.span
    outside = rows & ((time < first - margin) | (time > last + margin))
    if outside.sum() > rows.sum() / 2:
        row, fault = int(outside.argmax()), "is outside"
    elif not stated and rows.any() and FAR_SHORTER * time[rows].max() < last:
        row, fault = int(np.where(rows, time, -np.inf).argmax()), "is the last time, but early in"
    else:
        return stated or 1.0
    raise InputError(
        f"{table.place(table.rows[row], at)}: {typed[row]:g} {fault} {owner.name}, which runs from "
        f'{first:g} to {last:g}; state the unit in the headings of both, as in "RT (min)"'
    )


def _named(table: PeakTable, column: int, runs: list[Run]) -> list[Run | None]:
    """The sample that each row names; None for a row without a time, such as totals."""
    texts = [row.texts[column] for row in table.rows]
    known = {text: find_run(runs, text) if text else None for text in set(texts)}
    # Names that clashed have had their file's put in front.
    known |= {run.name.rpartition("/")[2]: run for run in _read_from(table.label, runs)}
    times = table.numbers(table.column("time") or 0)
    for row, text, time in zip(table.rows, texts, times, strict=True):
        if known[text] is None and not np.isnan(time):
            raise InputError(f'{table.place(row, column)}: no sample is named "{text[:60]}"')
    return [known[text] for text in texts]


def _as_typed(table: PeakTable, column: int) -> list[str]:
    """Cells keep their digits, as in "007". Only a decimal comma becomes a point."""
    cells = ((row.cells[column], row.texts[column]) for row in table.rows)
    return [f"{c:.15g}" if isinstance(c, float) and "," in text else text for c, text in cells]
