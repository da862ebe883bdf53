"""Tables of peaks, such as an integrator's: telling them from traces, and reading them."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass

import numpy as np

from alignment.readers import Row, Signal, read_rows
from alignment.readers.headings import names_axis
from alignment.readers.source import open_source
from sweeps.plugin import Floats, InputError

# The headings of each role, as letters alone. Of several that fit, the earlier pattern's counts.
_HEADINGS = {
    "time": (
        r"(peak)?apex(rt|time)?(min|s|sec)?",
        r"(peak|row)?(rt|tr|rtime|ret(ention)?(time|szeit)?)(med|min|s|sec)?",
        r"(peak)?(time|zeit)(min|s|sec)?",
        r"position",
    ),
    "size": (
        r"(peak)?(area|fläche|flaeche|aire)|into",
        r"(peak)?(area|fläche|flaeche|aire)(?!.*(error|percent|ratio|with)).*",
        r"(peak)?(height|höhe).*",
    ),
    "mz": (r"(row)?mz(med)?", r"mass"),
    "sample": (r"sample(name|id)?|run|file(name)?",),
}
_NOT_THE_APEX = re.compile(
    r"(?i)start|begin|end|stop|width|rel|area|height|expect|librar|delta|diff|shift|aligned"
    r"|error|ppm|ml|vol|inj|acq|date"
)
_TOTAL = re.compile(r"(?i)(totals?|sum|summe|gesamt\w*)\b\W*")
_NOT_FOUND = re.compile(r"(?i)n\.?[ad]\b")
_SIZE_WORDS = re.compile(rb"(?i)area|che\b|aire|height|he\b|\binto\b")
_LARGEST_WORKBOOK = 2_000_000  # bytes; a larger one holds traces, and is not read twice
_FEWEST_STEPS = 30  # fewer even steps may be a ladder of standards
_MOST_IN_DOUBT = 500  # rows: a longer table is a list only by its headings and uneven times
_WIDEST = 0.003  # of the run: the σ of a usual chromatographic peak
# Crowded peaks get this share of the median gap, which resolves them, but are at most so many times
# narrower.
_SIGMA_OF_A_GAP, _NARROWING = 0.15, 5
_POINTS_PER_SIGMA, _MARGIN_SIGMAS = 3, 30  # of the drawn trace, which has baseline at both ends
_DRAWN_POINTS = 15  # to each side of a peak: 5 σ
_EVEN = 0.26  # of the median step, since rounded times make steps of two sizes, such as 4 and 5
_MOSTLY_EVEN = 0.7  # of a trace's steps; a list's, being haphazard, are seldom even
_LONG, _EVEN_IF_LONG = 2000, 0.4  # so many rows are rarely a list, and need fewer even steps
_RUNS_ON = 0.5  # correlation of neighbours: halfway between a list's 0 and a trace's 1
_HEADING_BYTES = 8000  # in which a list names its areas; other files are spared a second reading
_FEWEST_HAPHAZARD = 3  # steps; fewer cannot show whether they are even
_HAPHAZARD = 0.25  # of the median step, by which a list's steps typically change and a trace's not


@dataclass(frozen=True, eq=False)
class PeakList:
    """Peaks in order of time. `size` is the area, or the height if the table has no areas."""

    time: Floats
    size: Floats
    mz: Floats | None = None

    @property
    def sigma(self) -> float:
        """A stand-in for the widths that a list lacks: neighbours are resolved as a rule."""
        times = np.unique(self.time)
        if len(times) < 2:
            return _WIDEST * abs(float(times[0])) or 1.0
        of_run = _WIDEST * float(np.ptp(times))
        return float(
            np.clip(_SIGMA_OF_A_GAP * np.median(np.diff(times)), of_run / _NARROWING, of_run)
        )

    def drawn(self) -> tuple[Floats, Floats]:
        """The peaks as a trace with their sizes for heights, to compare and to show."""
        step, margin = self.sigma / _POINTS_PER_SIGMA, _MARGIN_SIGMAS * self.sigma
        time = np.arange(self.time[0] - margin, self.time[-1] + margin, step)
        near = np.searchsorted(time, self.time)[:, None] + np.arange(
            -_DRAWN_POINTS, _DRAWN_POINTS + 1
        )
        shapes = np.exp(-0.5 * ((time[near] - self.time[:, None]) / self.sigma) ** 2)
        values = np.bincount(near.ravel(), (self.size[:, None] * shapes).ravel(), len(time))
        return time, values.astype(np.float64)


@dataclass(frozen=True, eq=False)
class PeakTable:
    """A table as typed, with a header and a column of times."""

    label: str
    header: tuple[str, ...]
    rows: list[Row]

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> PeakTable:
        head, *rows = read_rows(path)
        table = cls(os.fspath(path), head.texts, rows)
        at = table.column("time")
        while at is not None and len(table.rows) > 1 and _heads_too(table.rows[0], at):
            below, *rows = table.rows
            pairs = zip(table.header, below.texts, strict=True)
            header = [f"{name} ({unit.strip('()[]')})" if unit else name for name, unit in pairs]
            table = cls(table.label, tuple(header), rows)
        return table

    def column(self, role: str) -> int | None:
        """Which column holds the `time`, `size`, `mz` or `sample`, if any."""
        plain = [_letters(text) for text in self.header]
        if "rtmax" in plain:  # then "rtmin" is where a peak starts, and not a time in minutes
            plain = ["" if letters in ("rtmin", "rtmax") else letters for letters in plain]
        # A unit in brackets changes no role, unless it is per cent.
        bare = [_letters(re.sub(r"[(\[][^%]*[)\]]", "", text)) for text in self.header]
        found = [
            number
            for pattern in _HEADINGS[role]
            for number, letters in enumerate(plain)
            if letters and any(re.fullmatch(pattern, one) for one in (letters, bare[number]))
        ]
        if role == "time":
            found += [
                number
                for number, text in enumerate(self.header)
                if plain[number] and names_axis(text) and not _NOT_THE_APEX.search(text)
            ]
        return found[0] if found else None

    def numbers(self, column: int) -> Floats:
        """NaN for an empty cell, for a compound that was not found, and in a row of totals."""
        for row in self.rows:
            text = row.cells[column]
            if isinstance(text, str) and not (_TOTAL.match(text) or _NOT_FOUND.match(text)):
                raise InputError(f'{self.place(row, column)}: "{text[:40]}" is not a number')
        cells = (
            None if any(map(_TOTAL.fullmatch, r.texts)) else r.cells[column] for r in self.rows
        )
        return np.array([cell if isinstance(cell, float) else np.nan for cell in cells])

    def is_trace(self, column: int) -> bool:
        """Whether a column's times follow as a detector's do, in steps that seldom change much."""
        rows = [row for row in self.rows if isinstance(row.cells[column], float)]
        times = np.array([row.cells[column] for row in rows], float)
        steps, sized = np.abs(np.diff(times)), self.column("size")
        if len(steps) < _FEWEST_STEPS or None not in (sized, self.column("mz")):
            return False
        even = np.abs(steps / (np.median(steps) or np.inf) - 1) < _EVEN
        if len(steps) > _MOST_IN_DOUBT:
            return bool(even.mean() > (_EVEN_IF_LONG if len(steps) > _LONG else _MOSTLY_EVEN))
        # Homologues also elute in even steps. They have names, or areas, and keep no strict beat.
        columns = list(zip(*(row.cells for row in rows), strict=True))
        if len(columns) == 1 or any(all(isinstance(c, str) for c in one) for one in columns):
            return False
        if sized is None:
            return bool(even.mean() > _MOSTLY_EVEN)
        strict = (
            np.abs(times - np.linspace(times[0], times[-1], len(times))).max() < steps.mean() / 2
        )
        sizes = np.array([cell if isinstance(cell, float) else 0 for cell in columns[sized]])
        return bool(strict and (_runs_on(sizes) or _runs_on(_ranks(sizes))))

    @property
    def has_heights(self) -> bool:
        """Whether the sizes are heights, for want of areas."""
        return bool(re.search("height|höhe", _letters(self.header[self.column("size") or 0])))

    def place(self, row: Row, column: int) -> str:
        return f"{self.label}, line {row.line}, column {column + 1}"

    def lists(self, name: str) -> dict[str, PeakList]:
        """The list of each sample in the table, or else its one list under `name`."""
        at, sized, massed, named = map(self.column, _HEADINGS)
        assert at is not None and sized is not None
        time, size = self.numbers(at), self.numbers(sized)
        mz = None if massed is None else self.numbers(massed)
        names = np.array([name if named is None else row.texts[named] for row in self.rows])
        listed = ~np.isnan(time) & ~np.isnan(size)  # not totals, nor compounds that were not found
        if not listed.any():
            raise InputError(f"{self.label}: lists no peak with a time and an area")
        totals = [any(map(_TOTAL.match, row.texts)) for row in self.rows[:-1]] + [True]
        for column, lacking in (
            (at, np.isnan(time) & (size > 0) & ~np.array(totals)),
            (named, listed & (names == "")),
            (massed, listed & (mz is not None and ~(mz > 0))),
        ):
            for row in np.flatnonzero(lacking)[:1]:
                raise InputError(f"{self.place(self.rows[row], column or 0)}: a value is needed")
        order = np.flatnonzero(listed)[np.argsort(time[listed], kind="stable")]
        rows = {one: order[names[order] == one] for one in dict.fromkeys(names[listed].tolist())}
        return {
            one: PeakList(time[own], size[own], None if mz is None else mz[own])
            for one, own in rows.items()
        }


def _letters(heading: str) -> str:
    return re.sub(r"[\W\d_]", "", heading.casefold().replace("%", "percent"))


def _heads_too(row: Row, at: int) -> bool:
    """Whether a row below the header holds units, rather than a compound that was not found."""
    time = row.cells[at]
    numbers = any(isinstance(cell, float) for cell in row.cells)
    return isinstance(time, str) and not (numbers or _NOT_FOUND.match(time))


def _runs_on(values: Floats) -> bool:
    """Whether each value is much like the one before, as in a trace."""
    centred = values - values.mean()
    return bool(centred[1:] @ centred[:-1] >= _RUNS_ON * (centred @ centred))


def _ranks(values: Floats) -> Floats:
    return values.argsort(kind="stable").argsort().astype(float)


def headed_as_peaks(path: str | os.PathLike[str], *, surely: bool = False) -> PeakTable | None:
    """The file's table, if it has times and areas, and is `surely` a list or looks like one."""
    if not os.path.isfile(path):  # a folder, or a pipe that can be read only once
        return None
    with open_source(path) as source:
        workbook = source.head.startswith(b"PK") and source.size <= _LARGEST_WORKBOOK
        if not (workbook or _SIZE_WORDS.search(source.head[:_HEADING_BYTES].replace(b"\0", b""))):
            return None
    try:
        table = PeakTable.read(path)
    except InputError:
        return None  # the reader of traces knows more formats, and will say what is wrong
    at = table.column("time")
    if at is None or table.column("size") is None:
        return None
    return table if surely or not table.is_trace(at) else None


def looks_listed(signal: Signal) -> bool:
    """Whether a signal is a few positive values at haphazard times, with no run in them."""
    steps, values = np.diff(signal.axis), signal.values
    if (
        not _FEWEST_HAPHAZARD <= len(steps) < _MOST_IN_DOUBT
        or not values.min() > 0
        or not np.ptp(values)
    ):
        return False
    haphazard = np.median(np.abs(np.diff(steps))) > _HAPHAZARD * np.median(steps)
    return bool(haphazard and not _runs_on(_ranks(values)))
