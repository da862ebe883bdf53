"""A run cut into sections: a few neighbouring peaks and some baseline on both sides."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from alignment.peak_fitting.maxima_kernel import AFTER, APEX, BEFORE
from sweeps.plugin import Floats

TOUCHING = 3.0  # peaks with a smaller separation overlap
_MOST_PEAKS = 8  # in a section; the search's time grows steeply with them
_MARGIN = 16  # half widths of baseline on each side, if there is room
_LEAST_MARGIN = 15  # points, so that the narrowest peaks too have baseline for a parabola


class Section(NamedTuple):
    points: slice
    maxima: Floats


def separations(maxima: Floats) -> Floats:
    """Between neighbours, in their facing half widths together."""
    return np.diff(maxima[:, APEX]) / (maxima[:-1, AFTER] + maxima[1:, BEFORE])


def cut_into_sections(y: Floats, maxima: Floats, apart: float) -> list[Section]:
    """Peaks with a separation over `apart` never share one."""
    if not len(maxima):
        return [Section(slice(0, len(y)), maxima)]
    gaps, cuts = separations(maxima), [0, len(maxima)]
    pending = [(0, len(maxima))]
    while pending:
        first, last = pending.pop()
        inner = gaps[first : last - 1]
        if len(inner) and (last - first > _MOST_PEAKS or inner.max() > apart):
            cuts.append(cut := first + 1 + int(inner.argmax()))
            pending += [(first, cut), (cut, last)]
    groups = [maxima[first:last] for first, last in pairwise(sorted(cuts))]
    borders = [0, *(_border(y, one[-1], other[0]) for one, other in pairwise(groups)), len(y)]
    sections = []
    for group, (low, high) in zip(groups, pairwise(borders), strict=True):
        margin = max(_MARGIN * group[:, BEFORE:].mean(axis=1).max(), _LEAST_MARGIN)
        start, stop = int(group[0, APEX] - margin), int(group[-1, APEX] + margin)
        start, stop = low if start - low < margin else start, high if high - stop < margin else stop
        sections.append(Section(slice(start, stop), group))
    return sections


def _border(y: Floats, one: Floats, other: Floats) -> int:
    first, last = int(one[APEX]), int(other[APEX])
    if last - first < TOUCHING * (one[AFTER] + other[BEFORE]):
        return first + 1 + int(y[first + 1 : last + 1].argmin())
    return first + round((last - first) * one[AFTER] / (one[AFTER] + other[BEFORE]))
