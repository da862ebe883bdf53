"""What the files given to `align` hold: samples, the wavelengths of one run, or lists of peaks."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from alignment.readers import LcmsRun, Signal, read
from alignment.readers.source import sample_name
from alignment.warping.peak_lists import PeakList, headed_as_peaks, looks_listed
from alignment.warping.runs import LARGEST, Run, Source, as_run
from alignment.warping.wavelengths import Absorbances, shared_wavelengths
from sweeps.io import note
from sweeps.plugin import InputError

_ASSUMED = {
    "wavelengths": "taken as one run at several wavelengths; "
    "--read-as samples takes each column as a sample",
    "peaks": "taken as a list of peaks{columns}; --read-as samples takes it as a trace",
    "samples": "its columns look like wavelengths, but with no other run to align it to, "
    "each is taken as a sample",
}
_MOST_SIGMAS = 1e9  # from 0 to the last time; beyond, rounding would spoil the drawn peaks


class Reader:
    """Reads runs as the options say, and remembers what it had to assume."""

    def __init__(self, channel: str | None, polarity: str | None, read_as: str | None) -> None:
        self.channel, self.polarity, self.read_as = channel, polarity, read_as
        self.assumed: dict[str, list[str]] = {}
        self.sized_by: dict[bool, str] = {}  # a list that has heights, and one that has areas

    def read_set(self, sources: Source | Iterable[Source]) -> list[Run]:
        """At least two runs with distinct names, all of them lists of peaks or none."""
        alone = isinstance(sources, str) or not isinstance(sources, Iterable)
        given = [sources] if alone else list(sources)  # type: ignore[arg-type]
        runs = [run for source in given for run in self.runs(source, alone=len(given) == 1)]
        runs = _named_apart([replace(r, name=r.name or f"run {n}") for n, r in enumerate(runs, 1)])
        for assumption, labels in self.assumed.items():
            others = f" and {len(labels) - 1} more" * (len(labels) > 1)
            note(f"note: {labels[0]}{others}: {assumption}")
        if len(runs) < 2:
            where = f"{runs[0].label}: is the only run" if runs else "no run was given"
            raise InputError(
                f"{where}; give two or more files, or a table with a column per sample"
            )
        if len(kinds := {run.listed is not None: run.label for run in runs}) > 1:
            raise InputError(
                f"{kinds[True]} is a list of peaks, but {kinds[False]} is a trace; "
                "align the traces, and give the list to --apply"
            )
        if len(self.sized_by) > 1:
            raise InputError(
                f"{self.sized_by[True]} lists heights, but {self.sized_by[False]} areas; "
                "give all lists the same"
            )
        return _at_shared_wavelengths(runs)

    def runs(self, source: object, *, alone: bool = False) -> list[Run]:
        """Every run in a file, or in what `alignment.read` returned."""
        file = os.fspath(source) if isinstance(source, str | os.PathLike) else ""
        # A channel is a column or sheet that the user has chosen, whatever else the file lists.
        may_list = file and (self.read_as == "peaks" or not (self.read_as or self.channel))
        if may_list and (table := headed_as_peaks(file, surely=self.read_as == "peaks")):
            axis_name, size = (table.header[table.column(role) or 0] for role in ("time", "size"))
            self._assume("peaks", file, f' by its columns "{axis_name[:40]}" and "{size[:40]}"')
            self.sized_by[table.has_heights] = file
            lists = table.lists(sample_name(file))
            return [_listed_run(name, one, axis_name, file) for name, one in lists.items()]
        content = read(file, channel=self.channel, polarity=self.polarity) if file else source
        if isinstance(content, LcmsRun):
            return [as_run(content, file)]
        signals: list[Any] = content if isinstance(content, list) and content else [content]
        if not all(isinstance(signal, Signal) for signal in signals):
            raise InputError(
                f"give files or what alignment.read returns, not {type(source).__name__}"
            )
        kind = self.read_as or self._guess(signals, file, alone)
        if kind == "peaks":
            return [
                _listed_run(one.name, PeakList(one.axis, one.values), one.axis_name, file)
                for one in signals
            ]
        runs = [as_run(signal, file) for signal in signals]
        if kind == "samples" or len(runs) == 1:
            return runs
        longest = max(runs, key=lambda run: len(run.time))
        absorbances = Absorbances.of(signals, longest.time)
        name, mean = sample_name(file) if file else "", absorbances.values.mean(axis=0)
        return [replace(longest, name=name, values=mean, absorbances=absorbances)]

    def _guess(self, signals: list[Signal], file: str, alone: bool) -> str:
        if len(signals) > 1 and all(signal.wavelength is not None for signal in signals):
            kind = "samples" if alone else "wavelengths"
        elif all(map(looks_listed, signals)):
            kind = "peaks"
        else:
            return "samples"
        self._assume(kind, file or signals[0].name)
        return kind

    def _assume(self, kind: str, label: str, columns: str = "") -> None:
        if self.read_as is None:
            self.assumed.setdefault(_ASSUMED[kind].format(columns=columns), []).append(label)


def _at_shared_wavelengths(runs: list[Run]) -> list[Run]:
    """Means over different wavelengths could not be compared, so take those that all runs have."""
    fields = [run.absorbances for run in runs if run.absorbances]
    if all(np.array_equal(field.nm, fields[0].nm) for field in fields):
        return runs
    nm = shared_wavelengths(min(fields, key=lambda field: len(field.nm)), fields)
    if not len(nm):
        return runs
    note(f"note: the runs differ in their wavelengths; using {nm[0]:g} to {nm[-1]:g} nm")
    return [
        replace(run, values=run.absorbances.at(nm).mean(axis=0)) if run.absorbances else run
        for run in runs
    ]


def _listed_run(name: str, peaks: PeakList, axis_name: str, file: str) -> Run:
    if not (
        abs(peaks.time).max() < _MOST_SIGMAS * peaks.sigma < LARGEST
        and abs(peaks.size).max() < LARGEST
    ):
        raise InputError(f"{file or name}: its times or areas are too large, or too close together")
    return replace(as_run(Signal(name, *peaks.drawn(), axis_name), file), listed=peaks)


def _named_apart(runs: list[Run]) -> list[Run]:
    """Where names clash, put the file's name in front, and if need be its folder's."""
    prefixes = (lambda path: path.stem, lambda path: path.name, lambda path: path.parent.name)
    clashes = {name for name, count in Counter(run.name for run in runs).items() if count > 1}
    for prefix in prefixes:
        named = [
            replace(run, name=f"{prefix(Path(run.file).absolute())}/{run.name}")
            if run.name in clashes and run.file
            else run
            for run in runs
        ]
        if len({run.name for run in named}) == len(runs):
            return named
    first, second = [run for run in runs if run.name == min(clashes)][:2]
    raise InputError(f"{first.label} and {second.label} have the same name; give each run once")
