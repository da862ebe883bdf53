"""Correlation optimised warping (Nielsen, Carstensen and Smedsgaard 1998)."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from alignment.warping import measures
from alignment.warping.runs import Run
from alignment.warping.settings import Settings
from alignment.warping.warp import Fit, Warp
from sweeps.plugin import Floats, InputError

_MOST_POINTS = 5000  # when the settings are chosen for the user
_MOST_STEPS, _MOST_CELLS = 2e11, 3e7  # these bound the time and the memory of one warp
# The settings tried: segments in a run, and slack as a share of one.
_SEGMENT_COUNTS, _SLACK_SHARES = (15, 30, 60, 120), (0.04, 0.1, 0.2)
_END_PARTS = 10  # the ends may move by this part of the run
_SHORTEST_SEGMENT = 10  # points; shorter ones correlate with anything
_COST_OF_DISTORTION = 0.25  # more keeps the peaks' areas better, and aligns them less closely


def cow_borders(
    reference: Floats, sample: Floats, segment: int, slack: int, band: int, ends: int = 0
) -> tuple[NDArray[np.int64], NDArray[np.int64], float]:
    """The borders in the reference and in an equally long sample, and the summed correlation.

    The last segment takes the remainder. No border moves by more than `band` points, and the
    first and last by no more than `ends`.
    """
    from alignment.warping.methods.cow_kernels import WIDTH, best_offsets

    last = len(reference) - 1
    borders = np.append(np.arange(last // segment) * segment, last)
    band = min(band, ends + slack * (len(borders) // 2))
    padded = np.pad(measures.scaled(sample), (ends, ends + WIDTH + 1), mode="edge")
    offsets, score = best_offsets(measures.scaled(reference), padded, borders, slack, band, ends)
    return borders, borders + offsets, score


class Cow:
    def __init__(self, reference: Run, runs: list[Run], settings: Settings) -> None:
        points = len(reference.time)
        if settings.segment is None and settings.slack is None:
            points = min(points, _MOST_POINTS)
        self.axis = np.linspace(reference.time[0], reference.time[-1], points)
        self.reference = self._on_axis(reference)
        self.band = int(settings.shift_limit(reference.span) / (self.axis[1] - self.axis[0]))
        # As published, the ends are fixed; that is kept for those who choose the settings.
        chosen = settings.segment is not None and settings.slack is not None
        self.ends = 0 if chosen else min(self.band, points // _END_PARTS)
        candidates = self._candidates(settings.segment, settings.slack)
        others = [run for run in runs if run is not reference]
        others.sort(key=lambda run: measures.correlation(self._on_axis(run), self.reference))
        # Settings are judged on the least alike run, the lower quartile and the median.
        trials = [others[i] for i in sorted({0, len(others) // 4, len(others) // 2})]
        self.segment, self.slack = candidates[0]
        if len(candidates) > 1:
            self.segment, self.slack = max(
                candidates, key=lambda pair: sum(self._merit(run, *pair) for run in trials)
            )

    def _candidates(self, segment: int | None, slack: int | None) -> list[tuple[int, int]]:
        points = len(self.axis)
        least = (slack or 1) + 2
        segments = [
            segment or max(least, min(_SHORTEST_SEGMENT, points // 3), points // n)
            for n in _SEGMENT_COUNTS
        ]
        if segments[-1] < least:
            raise InputError(f"--slack must be at most --segment minus 2, here {segments[-1] - 2}")
        if 2 * segments[0] >= points:
            raise InputError(f"{points} points do not make two segments of {segments[0]}")
        pairs = {
            (n, slack or max(1, round(n * share))) for n in segments for share in _SLACK_SHARES
        }

        def affordable(length: int, give: int) -> bool:
            offsets = min(2 * self.band, 2 * self.ends + give * points / length) + 1
            steps = points * offsets * (2 * give + 1)
            return steps < _MOST_STEPS and offsets * points / length < _MOST_CELLS

        if not (kept := sorted(pair for pair in pairs if affordable(*pair))):
            raise InputError(
                f"COW on {points:,} points would take too long with these settings; "
                "lower --slack or --max-shift, or leave out --segment and --slack"
            )
        return kept

    def _on_axis(self, run: Run) -> Floats:
        denser = int(len(run.time) / run.span * (self.axis[1] - self.axis[0]))
        values = ndimage.uniform_filter1d(run.values, denser | 1) if denser > 1 else run.values
        return np.interp(self.axis, run.time, values)

    def _warp(self, values: Floats, segment: int, slack: int) -> Warp:
        theirs, ours, _ = cow_borders(self.reference, values, segment, slack, self.band, self.ends)
        return Warp(self.axis[0] + ours * (self.axis[1] - self.axis[0]), self.axis[theirs])

    def _merit(self, run: Run, segment: int, slack: int) -> float:
        """Correlation, less a quarter of the share of the peaks' area that the warp distorts."""
        values = self._on_axis(run)
        warp = self._warp(values, segment, slack)
        aligned = warp.resample(self.axis, values, self.axis)
        distortion = np.abs(np.gradient(warp(self.axis), self.axis) - 1)
        area = np.abs(values - np.median(values)) + 1e-300
        return float(
            measures.correlation(aligned, self.reference)
            - _COST_OF_DISTORTION * area @ distortion / area.sum()
        )

    def fit(self, run: Run) -> Fit:
        note = f"segment {self.segment}, slack {self.slack} of {len(self.axis)} points"
        return Fit(self._warp(self._on_axis(run), self.segment, self.slack), note)
