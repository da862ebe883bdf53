"""Choosing one of a file's channels, and checking that it holds a signal."""

import re
from collections.abc import Sequence

import numpy as np

from alignment.readers import limits
from alignment.readers.signals import Signal
from alignment.readers.wavelengths import asked_wavelength, heading_wavelength, nearest_wavelength
from sweeps.io import note
from sweeps.plugin import Floats, InputError

_FEWEST_REPEATS = 10  # fewer repeated times are a fault, not a pattern of rounding
_ROUNDING = 1.01  # in units of the last decimal: half for a time, half for the ends, and a margin


def shorten(text: str, length: int = 60) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"


def listing(names: Sequence[str], most: int = 12) -> str:
    shown = ", ".join(f'"{shorten(name)}"' for name in names[:most])
    return shown + (f" and {len(names) - most} more" if len(names) > most else "")


def _simplified(name: str) -> str:
    """Without case and spaces, but for a space that keeps two numbers apart."""
    return re.sub(r"(?<!\d) | (?!\d)", "", " ".join(name.casefold().split()))


def find_channel(names: Sequence[str], channel: str) -> int | None:
    """The position of the name that equals `channel`, if need be ignoring case and spaces."""
    if channel in names:
        return names.index(channel)
    same = [i for i, name in enumerate(names) if _simplified(name) == _simplified(channel)]
    return same[0] if len(same) == 1 else None


def choose_channel(names: Sequence[str], channel: str | None, label: str) -> int:
    """Find a channel by its name, a unique part of it, its wavelength or its number."""
    if channel is None:
        if len(names) > 1:
            note(
                f'note: {label}: read channel "{shorten(names[0])}"; '
                f"--channel also takes {listing(names[1:])}"
            )
        return 0
    if (found := find_channel(names, channel)) is not None:
        return found
    wanted = _simplified(channel)
    if wanted.isdecimal() and len(wanted) < 7:
        # Among channels named by wavelength or m/z, a number is a name and never a position.
        numbers = [_as_number(name) for name in names]
        if int(wanted) in numbers:
            return numbers.index(int(wanted))
        if 1 <= int(wanted) <= len(names) and all(number is None for number in numbers):
            return int(wanted) - 1
    searched = names
    if wanted.isdecimal() or asked_wavelength(channel):  # "Sig=254,4 Ref=360,100" is not at 360.
        searched = [re.sub(r"(?i)\bref ?= ?[\d.,]+", "", name) for name in names]
    matches = [i for i, name in enumerate(searched) if _is_part(wanted, _simplified(name))]
    if len(matches) == 1:
        return matches[0]
    if not matches and (wavelength := asked_wavelength(channel)):
        recorded = {i: nm for i, name in enumerate(names) if (nm := heading_wavelength(name))}
        if recorded:
            return list(recorded)[nearest_wavelength(list(recorded.values()), wavelength, label)]
    cause = "several channels match" if matches else "there is no channel"
    choices = [names[i] for i in matches] or names
    raise InputError(f'{label}: {cause} "{shorten(channel)}"; choose from {listing(choices)}')


def _as_number(name: str) -> float | None:
    try:
        return float(name)
    except ValueError:
        return None


def _is_part(part: str, name: str) -> bool:
    """Whether `part` is in `name` without splitting a number: "s1" is no part of "s10"."""
    left, right = r"(?<!\d)" * part[:1].isdecimal(), r"(?!\d)" * part[-1:].isdecimal()
    return bool(part and re.search(left + re.escape(part) + right, name))


def check_values(values: Floats, place: str) -> None:
    if len(values) < limits.FEWEST_POINTS:
        raise InputError(
            f"{place}: too few points ({len(values)}); "
            f"a signal needs at least {limits.FEWEST_POINTS}"
        )
    if values.min() == values.max():
        raise InputError(f"{place}: the signal is constant (every value is {values[0]:g})")


def are_rounded(times: Floats) -> bool:
    """Whether ascending times repeat only because they are evenly spaced, with too few decimals."""
    distinct, counts = np.unique(times, return_counts=True)
    if (counts > 1).sum() < _FEWEST_REPEATS or np.ptp(counts[1:-1]) != 1:
        return False
    even = np.linspace(times[0], times[-1], len(times))
    return bool(np.abs(times - even).max() <= _ROUNDING * np.diff(distinct).min())


def one_point_for_each_time(
    axis: Floats, values: Floats, place: str, *, summed: bool = False
) -> tuple[Floats, Floats]:
    """Sort the points, and average those at one time, or sum them."""
    if (axis[1:] > axis[:-1]).all():
        return axis, values
    summed = summed and not are_rounded(axis)
    axis, owners, counts = np.unique(axis, return_inverse=True, return_counts=True)
    if len(axis) < len(owners):
        verb = "summed" if summed else "averaged"
        note(f"note: {place}: {verb} points that share a time ({len(owners)} into {len(axis)})")
    return axis, np.bincount(owners, values) / (1 if summed else counts)


def recorded_signal(
    name: str,
    axis: Floats,
    values: Floats,
    axis_name: str,
    place: str,
    wavelength: float | None = None,
    *,
    summed: bool = False,
) -> Signal:
    """Check arrays that came from an instrument rather than from the lines of a table.

    Points at one time are averaged, or `summed` if they count ions, as of several drift times.
    """
    if len(axis) != len(values):
        raise InputError(f"{place}: {len(axis)} times but {len(values)} values")
    if len(bad := np.flatnonzero(~(np.isfinite(axis) & np.isfinite(values)))):
        raise InputError(f"{place}, point {bad[0] + 1}: not a finite number")
    axis, values = one_point_for_each_time(axis, values, place, summed=summed)
    check_values(values, place)
    return Signal(name, axis, values, axis_name, wavelength)
