"""Struck's supervised alignment: straight lines between a few peaks that all samples have."""

from __future__ import annotations

import numpy as np

from alignment.warping.apexes import LEADING_PEAKS, find_apexes
from alignment.warping.matching.anchors import compatible
from alignment.warping.matching.matcher import Matcher
from alignment.warping.methods.landmarks import Landmark, load_landmarks
from alignment.warping.runs import Run
from alignment.warping.settings import Settings
from alignment.warping.traces import Traces
from alignment.warping.warp import Fit, Matches, Warp
from sweeps.plugin import Floats, InputError

_REACH = 0.04  # how far off an approximate time may be, as a share of the run
# A peak's claim falls with the cube of its distance, so a far one can still win.
_DISTANCE_POWER = 1.5
_GIVEN_STRETCH = 20  # a factor between the user's landmarks; it bars only what nearly folds time
_FOUND_STRETCH = 3  # between those found here, where more suggests a wrong pair
# In peak widths to each side of a landmark; more for ions, so that a compound gives only one.
_ROOM, _ION_ROOM = 0.5, 3


class Supervised:
    def __init__(self, reference: Run, runs: list[Run], settings: Settings) -> None:
        self.window, self.tolerance = settings.window, settings.mz_tolerance
        self.matcher = Matcher(reference, runs, settings)
        self.landmarks: list[Landmark] = []
        if settings.landmarks is not None:
            self.landmarks = load_landmarks(settings.landmarks, runs, reference)
            given = np.array([landmark.time_in(reference) for landmark in self.landmarks], float)
            self.targets, self.heights = self._snap(reference, given, np.empty(0), None)
            for time in given[np.isnan(self.targets)]:
                raise InputError(
                    f"{reference.label}: has no peak of its own near the landmark at {time:g}"
                )

    def fit(self, run: Run) -> Fit:
        if not self.landmarks:
            return self._automatic(run)
        expected = np.array([landmark.times.get(run.name) for landmark in self.landmarks], float)
        shared = np.isnan(expected) & [landmark.time is not None for landmark in self.landmarks]
        taken = np.empty(0)
        if shared.any():
            guesses, taken = self._follow(run)
            expected[shared] = guesses[shared]
        times, heights = self._snap(run, expected, taken, self.heights)
        found = np.flatnonzero(~np.isnan(times))
        found = found[np.argsort(-self.heights[found], kind="stable")]
        shift = self.targets - times
        kept = found[compatible(times[found], shift[found], np.zeros(len(found)), _GIVEN_STRETCH)]
        note = f"{len(kept)} of {len(times)} landmarks"
        if len(kept) < min(2, len(times)):
            return Fit.failure(run.time, f"only {note} were found")
        matches = Matches(times[kept], self.targets[kept], heights[kept])
        return Fit(Warp(times[kept], self.targets[kept]), note, matches=matches)

    def _follow(self, run: Run) -> tuple[Floats, Floats]:
        """Where the landmarks should be in this run, and the times of peaks known to be others."""
        match = self.matcher.match(run)
        if (matching := match.convincing) is None:
            return self.targets, np.empty(0)
        expected = match.smooth_warp().inverse()(self.targets)
        if not matching.pairs.one_trace:
            return expected, np.empty(0)
        ours, theirs = match.partners()
        landmark, partner = np.nonzero(self.targets[:, None] == theirs.time)
        expected[landmark] = ours.time[partner]
        return expected, np.delete(ours.time, partner)

    def _snap(
        self, run: Run, expected: Floats, taken: Floats, heights: Floats | None
    ) -> tuple[Floats, Floats]:
        """The time and height of each landmark's peak in this run, or NaN.

        Within a given window the tallest peak wins; otherwise a near one of fitting height.
        """
        times, found_heights = np.full((2, len(expected)), np.nan)
        windows = np.array([mark.window or self.window or np.nan for mark in self.landmarks])
        for mz in dict.fromkeys(landmark.mz for landmark in self.landmarks):
            values = run.values
            if mz is not None and run.spectra is not None:
                values = run.spectra.extracted(mz, self.tolerance).values
            if not len(apexes := find_apexes(Traces.evenly(run.time, values))):
                continue
            rows = np.flatnonzero([landmark.mz == mz for landmark in self.landmarks])
            distance, window = np.abs(apexes.time - expected[rows, None]), windows[rows, None]
            size = apexes.height
            if heights is not None:
                size = np.exp(-np.abs(np.log(size / heights[rows, None])))
            closeness = (
                1 + (distance / (2 * np.median(apexes.sigma[:LEADING_PEAKS]))) ** 2
            ) ** -_DISTANCE_POWER
            free = (distance <= _REACH * run.span) & ~np.isin(apexes.time, taken)
            scores = np.where(
                np.isnan(window),
                np.where(free, size * closeness, 0),
                np.where(distance <= window, apexes.height, 0),
            )
            while scores.max() > 0:
                row, peak = np.unravel_index(scores.argmax(), scores.shape)
                times[rows[row]] = apexes.time[peak]
                found_heights[rows[row]] = apexes.height[peak]
                scores[row], scores[:, peak] = 0, 0
        return times, found_heights

    def _automatic(self, run: Run) -> Fit:
        match = self.matcher.match(run)
        if (matching := match.convincing) is None:
            return Fit.failure(run.time, f"{match.failure}; give --landmarks")
        ours, theirs = match.partners()
        shift = theirs.time - ours.time
        order, room = np.arange(len(ours)), _ROOM * ours.sigma
        if not matching.pairs.one_trace:
            # Many ions elute together, so take those that move most like their neighbours.
            beyond = np.abs(shift - match.drift(ours.time))
            order, room = np.argsort(beyond)[: (len(ours) + 1) // 2], _ION_ROOM * ours.sigma
        kept = order[compatible(ours.time[order], shift[order], room[order], _FOUND_STRETCH)]
        warp = Warp(ours.time[kept], theirs.time[kept])
        return Fit(warp, f"{len(kept)} landmarks found", matches=match.matches(kept))
