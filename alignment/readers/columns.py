"""Signals from a table: which columns are axes, and which hold samples."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from alignment.readers.channels import (
    are_rounded,
    check_values,
    choose_channel,
    listing,
    one_point_for_each_time,
)
from alignment.readers.headings import names_axis, names_counter, names_events, names_volume
from alignment.readers.numerals import is_missing, parse_number
from alignment.readers.signals import LcmsRun, Signal
from alignment.readers.table import Table, not_a_number
from alignment.readers.wavelengths import (
    FEWEST_IN_A_SPECTRUM,
    asked_wavelength,
    heading_wavelength,
    stated_wavelength,
    without_wavelength,
)
from sweeps.io import note
from sweeps.plugin import Floats, InputError

_END_OF_ULTRAVIOLET = 400  # nm; hardly a run is recorded in visible light alone
_SMOOTH = 0.5  # squared second differences over the variance; 6 for unrelated columns
_BEYOND_A_MASS_PEAK = 1.3  # m/z or nm; closer columns are smooth in a profile mass spectrum too
_ROUND_AMOUNT = 50  # Standards are made up to 250, 500 and 1000; detectors are set to 254 or 280.
_MZ_WORD = re.compile(r"(?i)m/?z|mass")
_MZ_HEADING = re.compile(r"(?i)(m/?z[ _=:.]*)?([\d.,]+(?:e\+?\d+)?)")
_STEADY = 0.9  # of an axis's steps go one way, even with a few faults; of a signal's, about half
_STEADY_BY_CHANCE = 9  # rows; in so few, a signal too may only rise or fall
_PROBED_ROWS = 50  # in which a column of remarks is searched for spoilt numbers
_MOSTLY_EMPTY = 0.5  # the share of empty cells from which a column marks events
# Samples merged on their times leave so many gaps, and one to so many values; fewer are lost
# values.
_FEWEST_GAPS, _GAP_PARTS = 4, 4
_BANDWIDTH = 4  # nm: a detector's usual one, and so the least step between its channels
_SMOOTHNESS_ROWS = 500  # enough to judge it; more are thinned out, for speed
_LIGHTEST, _HEAVIEST = 10, 20_000  # m/z; headings outside are sample numbers or dates
# Whole numbers head masses, not samples, if this share of the cells is empty or they are so many.
_SPARSE, _MANY_MASSES = 0.2, 100


def table_content(
    table: Table, name: str, channel: str | None, *, diode_array: bool = False
) -> list[Signal] | LcmsRun:
    """Every sample of the table, or the one that `channel` names, or a time × m/z run.

    `diode_array` says that headings which are numbers are known to be wavelengths.
    """
    numeric = _numeric_columns(table)
    axis_of = _without_events(table, _assign_axes(table, numeric))
    if not axis_of:
        for column in table.texts:
            table.check_no_text(column)
        raise InputError(f"{table.label}: there is an axis, but no column of values")
    names = _unique_names(table, list(axis_of))
    wavelengths = _wavelengths(table, axis_of, known=diode_array or bool(asked_wavelength(channel)))
    if channel is not None:
        column = list(axis_of)[choose_channel(names, channel, table.label)]
        if nm := stated_wavelength(table.names[column]):
            wavelengths[column] = nm
        axis_of, names = {column: axis_of[column]}, [names[list(axis_of).index(column)]]
    elif not wavelengths and (masses := _masses(table, axis_of)) is not None:
        return _run(table, name, axis_of, masses)
    if len(numeric) == 2 or (channel is None and len(names) == 1):
        names = [name]
    axes = {column: _axis(table, column) for column in set(axis_of.values())}
    signals = {
        column: _signal(table, column, axis, axes[axis], title, alone=len(names) == 1)
        for (column, axis), title in zip(axis_of.items(), names, strict=True)
    }
    for column in signals.keys() & wavelengths.keys():
        signals[column] = replace(signals[column], wavelength=wavelengths[column])
    return _varying(table, signals)


def _numeric_columns(table: Table) -> list[int]:
    """The columns of numbers. A column of remarks is left out; one with a stray word is not."""
    numeric, unused = [], []
    for column, heading in enumerate(table.names):
        numbers = len(table.lines)
        if column in table.texts:
            numbers = int(np.isfinite(table.columns[column]).sum())
            texts = table.texts[column]
            # "12 mV" and "(12)" are spoilt numbers rather than remarks.
            if (
                sum(
                    bool(re.match(r"[(<>]?[+-]?\d*[.,]\d+\D*$", x[:40]))
                    for x in texts[:_PROBED_ROWS]
                )
                > 2
            ):
                numbers += 1
        if numbers:
            numeric.append(column)
        elif heading:
            unused.append(heading)
    if unused and len(numeric) > 1:
        note(f"note: {table.label}: left out for holding no numbers: {listing(unused)}")
    return numeric


def _without_events(table: Table, axis_of: dict[int, int]) -> dict[int, int]:
    """Leave out fraction marks, injections and logs, whose labels may look like numbers."""

    def is_sample(column: int) -> bool:  # as a "second_injection" that ends a little early
        missing = np.isnan(table.columns[column])
        return (
            missing.mean() < _MOSTLY_EMPTY
            and sum(map(is_missing, table.texts[column])) == missing.sum()
        )

    named = [c for c in axis_of if c in table.texts and names_events(table.names[c])]
    events = [column for column in named if not is_sample(column)]
    if events and len(events) < len(axis_of):
        names = listing([table.names[column] for column in events])
        note(f"note: {table.label}: left out for marking events: {names}")
        return {column: axis for column, axis in axis_of.items() if column not in events}
    return axis_of


def _steadiness(values: Floats) -> float:
    """The share of steps that go the commoner way: 1 for an axis, about 0.5 for a signal."""
    values = values[~np.isnan(values)]
    rises, falls = (values[1:] > values[:-1]).sum(), (values[1:] < values[:-1]).sum()
    return float(max(rises, falls) / max(1, len(values) - 1))


def _assign_axes(table: Table, numeric: list[int]) -> dict[int, int]:
    """For each column of values, the column that is its axis."""
    if len(numeric) < 2:
        return {}
    names, columns, first = table.names, table.columns, numeric[0]
    if re.fullmatch(r"(?i)m/?z|mass", names[first]) and len(numeric) >= FEWEST_IN_A_SPECTRUM:
        raise InputError(f"{table.label}: m/z runs down the rows; put times there and m/z across")
    axes = [i for i in numeric if names_axis(names[i]) and _steadiness(columns[i]) > _STEADY]
    counts = np.array_equal(columns[first] - columns[first][0], np.arange(len(table.lines)))
    if axes and not names_axis(names[first]) and not counts and _steadiness(columns[first]) == 1:
        axes = axes if axes[0] == numeric[1] or axes == numeric[-1:] else []
    if names_axis(names[first]) and first not in axes and not (axes and axes[-1] == numeric[-1]):
        axes.insert(0, first)
    if axes:  # An event column, as of fractions, is too short or uneven to look like an axis.
        axes = sorted({*axes, *(i for i in numeric if names[i] == names[axes[0]])})
    axes = axes or _unnamed_axes(table, numeric, counts)
    if len(axes) > 1:
        numbers = ", ".join(str(column + 1) for column in axes[:6]) + ", …" * (len(axes) > 6)
        note(f"note: {table.label}: columns {numbers} are axes, each for the values to its right")
    if counts and first not in axes and (names_counter(names[first]) or len(numeric) > 2):
        numeric = numeric[1:]
    axis_of, axis, is_axis = {}, axes[0], set(axes)
    for previous, column in zip([-1, *numeric], numeric, strict=False):
        if column not in is_axis:
            axis_of[column] = axis
        elif previous not in is_axis:  # Of minutes and seconds side by side, the first counts.
            axis = column
    return axis_of


def _unnamed_axes(table: Table, numeric: list[int], first_counts: bool) -> list[int]:
    first, second = numeric[:2]

    def steady(column: int) -> bool:
        return _steadiness(table.columns[column]) == 1

    pairs = len(numeric) > 3 and len(numeric) % 2 == 0 and len(table.lines) > _STEADY_BY_CHANCE
    if pairs and all(map(steady, numeric[::2])) and not any(map(steady, numeric[1::2])):
        return numeric[::2]
    axis = first
    if first_counts and len(numeric) > 2 and names_counter(table.names[first]):
        if steady(second) and not steady(numeric[2]):
            axis = second
    elif _steadiness(table.columns[first]) < _STEADY and _goes_both_ways(table.columns[first]):
        others = [column for column in numeric[1:] if steady(column)]
        axis = others[0] if len(others) == 1 and len(table.lines) > _STEADY_BY_CHANCE else first
    if axis != first:
        note(f"note: {table.column_place(axis)} is taken as the axis")
    return [axis]


def _goes_both_ways(values: Floats) -> bool:
    return bool((values[1:] > values[:-1]).any() and (values[1:] < values[:-1]).any())


def _unique_names(table: Table, columns: list[int]) -> list[str]:
    names: dict[str, None] = {}
    for column in columns:
        name = table.names[column] or f"column {column + 1}"
        while name in names:
            name = f"{name} (column {column + 1})"
        names[name] = None
    return list(names)


def _repeats_with_reason(times: Floats, heading: str) -> bool:
    """Whether this is a volume while the pump stands still, or even times with too few decimals."""
    distinct, counts = np.unique(times, return_counts=True)
    if len(distinct) < 4 or not np.ptp(counts[1:-1]):
        return False  # Two samples listed in turns repeat every time equally often.
    return names_volume(heading) or are_rounded(times)


def _axis(table: Table, column: int, *, may_pause: bool = True) -> Floats:
    """The column's values, once they are known to run one way, and to repeat only with reason."""
    table.check_no_text(column)
    axis = np.ascontiguousarray(table.columns[column])
    rows = np.flatnonzero(~np.isnan(axis))
    values = axis[rows] if column in table.texts else axis
    rises, falls = values[1:] > values[:-1], values[1:] < values[:-1]
    onward = rises if rises.sum() >= falls.sum() else falls
    pauses = may_pause and not onward.all() and not falls.any()
    if not onward.all() and not (pauses and _repeats_with_reason(values, table.names[column])):
        step = int(onward.argmin())
        place, earlier = table.place(rows[step + 1], column), table.lines[rows[step]]
        if values[step] == values[step + 1]:
            raise InputError(
                f"{place}: the time {values[step]:.10g} is repeated from {table.line_word} "
                f"{earlier}; each row needs its own axis value"
            )
        raise InputError(
            f"{place}: the axis turns back, from {values[step]:.10g} to {values[step + 1]:.10g}; "
            "give one row for each time, in order, and one column for each sample"
        )
    return axis


def _signal(
    table: Table, column: int, axis_column: int, axis: Floats, name: str, *, alone: bool
) -> Signal:
    values = table.columns[column]
    if column in table.texts or axis_column in table.texts:
        rows = _filled_rows(table, column, axis_column, alone)
        axis, values = axis[rows], values[rows]
    if len(axis) and axis[0] > axis[-1]:
        axis, values = axis[::-1], values[::-1]
    axis, values = one_point_for_each_time(axis, values, table.column_place(column))
    axis_name = table.names[axis_column] or "time"
    return Signal(name, np.ascontiguousarray(axis), np.ascontiguousarray(values), axis_name)


def _filled_rows(table: Table, column: int, axis_column: int, alone: bool) -> NDArray[np.intp]:
    """The rows in which a column has values. It may start late and end early."""
    table.check_no_text(column)
    filled, timed = ~np.isnan(table.columns[column]), ~np.isnan(table.columns[axis_column])
    if len(untimed := np.flatnonzero(filled & ~timed)):
        row = int(untimed[0])
        raise not_a_number(table.place(row, axis_column), table.texts[axis_column][row])
    rows = np.flatnonzero(filled)
    if not len(rows):
        return rows
    empty = np.flatnonzero(timed & ~filled)
    gaps = empty[(empty > rows[0]) & (empty < rows[-1])]
    if 0 < len(gaps) < max(_FEWEST_GAPS, len(rows) / _GAP_PARTS):
        raise not_a_number(table.place(gaps[0], column), table.texts[column][gaps[0]])
    if len(gaps) or (len(empty) and (alone or empty[0] < rows[0])):
        note(f"note: {table.place(empty[0], column)}: no value; {len(empty)} such rows left out")
    return rows


def _varying(table: Table, signals: dict[int, Signal]) -> list[Signal]:
    """Leave out the columns that hold no signal, unless none would remain."""
    kept, faults = [], []
    for column, signal in signals.items():
        try:
            check_values(signal.values, table.column_place(column))
            kept.append(signal)
        except InputError as fault:
            faults.append(fault)
    if not kept:
        raise faults[0]
    for reason in faults[:5]:
        note(f"note: {reason}; left out")
    if len(faults) > 5:
        note(f"note: {table.label}: {len(faults) - 5} more such columns left out")
    return kept


def _wavelengths(table: Table, axis_of: dict[int, int], *, known: bool) -> dict[int, float]:
    """Each column's wavelength, if the table is one run at several, and not several samples."""
    headings = [table.names[column] for column in axis_of]
    found = [nm for heading in headings if (nm := heading_wavelength(heading))]
    if len(set(found)) < len(headings):
        return {}
    corner = table.names[next(iter(axis_of.values()))]
    if all(map(stated_wavelength, headings)):
        # "std 210 nm" and "blank 254 nm" are two samples; "DAD1 A" and "DAD1 B" are not.
        words = {tuple(re.findall(r"[^\W\d_]{2,}", without_wavelength(x))) for x in headings}
        known = len({tuple(word for word in one if word != "off") for one in words}) == 1
    elif (
        not corner
        and len(headings) < FEWEST_IN_A_SPECTRUM
        and all(re.fullmatch(r"\d+[.,]0+", x) for x in headings)
    ):
        known = True  # ChemStation heads a wavelength "220.00000", and the times not at all.
    elif not (known or re.search(r"(?i)wavel|\bnm\b", corner)):
        known = not _MZ_WORD.search(corner) and _look_like_wavelengths(table, axis_of, found)
    return dict(zip(axis_of, found, strict=True)) if known else {}


def _look_like_wavelengths(table: Table, axis_of: dict[int, int], numbers: list[float]) -> bool:
    """Whether headings that are bare numbers are wavelengths, rather than samples or masses."""
    if len(numbers) < 2 or len(set(axis_of.values())) > 1 or min(numbers) > _END_OF_ULTRAVIOLET:
        return False
    steps = np.diff(np.sort(numbers))
    if len(numbers) < FEWEST_IN_A_SPECTRUM:
        # Samples are numbered in a row, or by round amounts; channels lie a bandwidth apart.
        return bool(steps.min() >= _BANDWIDTH) and any(number % _ROUND_AMOUNT for number in numbers)
    # A UV spectrum is smooth: each wavelength lies close to the mean of its neighbours.
    columns = list(axis_of)[:: max(1, round(_BEYOND_A_MASS_PEAK / np.median(steps)))]
    if len(columns) < FEWEST_IN_A_SPECTRUM:
        return False
    rows = np.nan_to_num(table.columns[columns, :: len(table.lines) // _SMOOTHNESS_ROWS + 1])
    roughness = np.square(np.diff(rows, 2, axis=0)).sum()
    spread = np.square(rows - rows.mean(axis=0)).sum()
    return _steadiness(np.array(numbers)) == 1 and bool(roughness < _SMOOTH * spread)


def _masses(table: Table, axis_of: dict[int, int]) -> Floats | None:
    """The m/z of each column, if the headings are masses, not wavelengths or sample numbers."""
    if len(axis_of) < 2 or len(axes := set(axis_of.values())) > 1:
        return None
    found = [_MZ_HEADING.fullmatch(table.names[column]) for column in axis_of]
    headings = [match for match in found if match]
    if len(headings) < len(found):
        return None
    masses = np.array([parse_number(match[2].replace(",", "."), ".") for match in headings])
    if not (masses > 0).all() or len(np.unique(masses)) < len(masses):
        return None
    if _MZ_WORD.search(table.names[axes.pop()]) or all(match[1] for match in headings):
        return masses
    if (
        len(masses) < FEWEST_IN_A_SPECTRUM
        or masses.min() < _LIGHTEST
        or masses.max() > _HEAVIEST
        or _steadiness(masses) < 1
    ):
        return None
    values = table.columns[list(axis_of)]
    sparse = np.mean(~(values > 0)) > _SPARSE
    if (values < 0).any() or not (len(masses) >= _MANY_MASSES or sparse or (masses % 1).any()):
        return None
    note(f"note: {table.label}: the headings are read as m/z, {masses.min():g} to {masses.max():g}")
    return masses


def _run(table: Table, name: str, axis_of: dict[int, int], masses: Floats) -> LcmsRun:
    axis_column = next(iter(axis_of.values()))
    times = _axis(table, axis_column, may_pause=False)
    for row in np.flatnonzero(np.isnan(times))[:1]:
        raise not_a_number(table.place(row, axis_column), table.texts[axis_column][row])
    for column in axis_of.keys() & table.texts.keys():
        table.check_no_text(column)
    by_time, by_mass = np.argsort(times), np.argsort(masses)
    matrix = table.columns.T[np.ix_(by_time, np.array(list(axis_of))[by_mass])]
    filled = (matrix != 0) & ~np.isnan(matrix)
    starts = np.concatenate([[0], np.cumsum(filled.sum(axis=1))])
    mz = np.broadcast_to(masses[by_mass], matrix.shape)[filled]
    axis_name = table.names[axis_column] or "time"
    run = LcmsRun(name, times[by_time], starts, mz, matrix[filled], axis_name)
    check_values(run.total().values, table.label)
    return run
