"""A run to align, and the choice of the reference."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from alignment.readers import LcmsRun, Signal, read
from alignment.readers.source import sample_name
from alignment.warping.ions import Ions
from alignment.warping.peak_lists import PeakList
from alignment.warping.traces import Traces
from alignment.warping.wavelengths import Absorbances
from sweeps.plugin import Floats, InputError, suggest

Source = str | os.PathLike[str] | Signal | list[Signal] | LcmsRun
FEWEST_SCANS, MOST_SCANS = 10, 500_000
FAR_SHORTER = 30  # times that end so much sooner than a run's are probably its minutes
LARGEST = 1e100  # squares of larger numbers, and their sums, come near overflow
_MOST_COMPARED = 20_000  # points on which runs are correlated; this bounds the memory for many runs
_LEAST_OVERLAP = 0.1  # of a run; minutes taken for seconds would share a sixtieth


@dataclass(frozen=True, eq=False)
class Run:
    """A chromatogram, or more with one trace to stand for it as `values`.

    That is the total ion current of `spectra`, the mean of `absorbances`, or `listed` peaks drawn.
    """

    name: str
    time: Floats
    values: Floats
    axis_name: str = "time"
    spectra: LcmsRun | None = None
    file: str = ""
    absorbances: Absorbances | None = None
    listed: PeakList | None = None

    @property
    def label(self) -> str:
        """For messages."""
        return f"{self.file} ({self.name})" if self.file else self.name

    @property
    def span(self) -> float:
        return float(self.time[-1] - self.time[0])

    @property
    def given_times(self) -> Floats:
        """The times that the file holds: of its scans, or of its peaks."""
        return self.time if self.listed is None else np.unique(self.listed.time)

    def ions(self, tolerance: float | None) -> Ions | None:
        return None if self.spectra is None else Ions.of(self.spectra, tolerance)

    def traces(self, ions: Ions | None = None) -> Traces:
        """The traces of these ions if the run has spectra, and otherwise its one trace."""
        if ions is None or self.spectra is None:
            return Traces.evenly(self.time, self.values)
        return Traces.evenly(self.time, ions.matrix(self.spectra))


def read_runs(path: str | os.PathLike[str], channel: str | None = None) -> list[Run]:
    """Each signal in a file as a run of its own, or its LC-MS run."""
    content = read(path, channel=channel)
    items = [content] if isinstance(content, LcmsRun) else content
    return [as_run(item, os.fspath(path)) for item in items]


def as_run(item: Signal | LcmsRun, file: str) -> Run:
    spectra, trace = (item, item.total()) if isinstance(item, LcmsRun) else (None, item)
    time, values = np.asarray(trace.axis, np.float64), np.asarray(trace.values, np.float64)
    run = Run(item.name, time, values, trace.axis_name, spectra, file)
    if time.ndim != 1 or time.shape != values.shape:
        raise InputError(f"{run.label}: needs one value for each time")
    if not FEWEST_SCANS <= len(time) <= MOST_SCANS:
        raise InputError(
            f"{run.label}: has {len(time):,} points; "
            f"alignment takes from {FEWEST_SCANS} to {MOST_SCANS:,}"
        )
    if not (np.abs([time, values]).max() < LARGEST and np.all(np.diff(time) > 0)):
        raise InputError(f"{run.label}: times must ascend, and numbers be finite and below 1e100")
    return run


def find_run(runs: Sequence[Run], name: str) -> Run | None:
    """By its name, by its name in any letter case, or by the file that holds only it."""
    for matches in (
        lambda run: run.name == name,
        lambda run: run.name.strip().casefold() == name.strip().casefold(),
        lambda run: Path(run.file) == Path(name),
        lambda run: Path(run.file).name == name,
        lambda run: run.file and sample_name(run.file) == name,
    ):
        if len(found := [run for run in runs if matches(run)]) == 1:
            return found[0]
    return None


def choose_reference(runs: Sequence[Run], name: str | None) -> Run:
    """The run named, or the one with the highest mean correlation to the others (Struck)."""
    if name is not None:
        if (named := find_run(runs, name)) is None:
            hint = suggest(name, [run.name for run in runs])
            raise InputError(f"no sample is named {name}; {hint[:300]}")
        return named
    start, stop = np.median([[run.time[0], run.time[-1]] for run in runs], axis=0)
    axis = np.linspace(start, stop, min(_MOST_COMPARED, max(len(run.time) for run in runs)))
    rows = np.array([np.interp(axis, run.time, run.values) for run in runs])
    rows -= rows.mean(axis=1, keepdims=True)
    norms = np.linalg.norm(rows, axis=1)
    rows /= np.where(norms > 0, norms, 1)[:, None]
    # Rounded, so that two runs tie and the first is chosen.
    return runs[int(np.where(norms > 0, (rows @ rows.sum(axis=0)).round(9), -np.inf).argmax())]


def check_overlap(run: Run, reference: Run) -> None:
    """Refuse runs whose axes cannot be in the same unit."""
    shared = min(run.time[-1], reference.time[-1]) - max(run.time[0], reference.time[0])
    # A short list says little of how long its run was.
    least = _LEAST_OVERLAP * (min if run.listed or reference.listed else max)(
        run.span, reference.span
    )
    # Minutes may well lie within a list in seconds, but they end far sooner.
    ends = sorted(abs(one.time[-1]) for one in (run, reference))
    if shared < least or (run.listed and ends[1] > FAR_SHORTER * ends[0]):
        raise InputError(
            f"{run.label} runs from {run.time[0]:g} to {run.time[-1]:g}, but {reference.label} "
            f"from {reference.time[0]:g} to {reference.time[-1]:g}; are they in the same unit?"
        )
