"""Struck's supervised alignment: straight lines between a few peaks that all samples have."""

from __future__ import annotations

import numpy as np

from alignment.warping.apexes import Apexes, find_apexes
from alignment.warping.matching.anchors import compatible
from alignment.warping.matching.matcher import Matcher
from alignment.warping.methods.landmarks import Landmark, load_landmarks
from alignment.warping.runs import Run
from alignment.warping.settings import Settings
from alignment.warping.traces import Traces
from alignment.warping.warp import Fit, Warp
from sweeps.errors import InputError
from sweeps.problems.base import Floats

_REACH = 0.04  # how far off an approximate time may be, as a share of the run


class Supervised:
    def __init__(self, reference: Run, runs: list[Run], settings: Settings) -> None:
        self.window, self.tolerance = settings.window, settings.mz_tolerance
        self.matcher = Matcher(reference, settings)
        self.landmarks: list[Landmark] = []
        if settings.landmarks is not None:
            self.landmarks = load_landmarks(settings.landmarks, runs, reference)
            given = np.array([landmark.time_in(reference) for landmark in self.landmarks], float)
            reach = np.full(len(given), _REACH * reference.span)
            self.targets, self.heights = self._snap(reference, given, reach, None)
            for time in given[np.isnan(self.targets)]:
                raise InputError(
                    f"{reference.label}: has no peak of its own near the landmark at {time:g}"
                )

    def fit(self, run: Run) -> Fit:
        if not self.landmarks:
            return self._automatic(run)
        expected = np.array([landmark.times.get(run.name) for landmark in self.landmarks], float)
        shared = np.isnan(expected) & [landmark.time is not None for landmark in self.landmarks]
        reach = np.full(len(expected), _REACH * run.span)
        if shared.any():
            guesses, doubt = self._follow(run)
            expected[shared], reach[shared] = guesses[shared], doubt
        times = self._snap(run, expected, reach, self.heights)[0]
        found = np.flatnonzero(~np.isnan(times))
        found = found[np.argsort(-self.heights[found], kind="stable")]
        shift = self.targets - times
        kept = found[compatible(times[found], shift[found], np.zeros(len(found)), 20)]
        note = f"{len(kept)} of {len(times)} landmarks"
        if len(kept) < min(2, len(times)):
            return Fit.failure(run.time, f"only {note} were found")
        return Fit(Warp(times[kept], self.targets[kept]), note)

    def _follow(self, run: Run) -> tuple[Floats, float]:
        """Where the reference's landmarks should be in this run, and how far off that may be."""
        match = self.matcher.match(run)
        if (matching := match.convincing) is None:
            return self.targets, _REACH * run.span
        expected = match.smooth_warp().inverse()(self.targets)
        if matching.pairs.one_trace:
            ours, theirs = match.partners()
            landmark, partner = np.nonzero(self.targets[:, None] == theirs.time)
            expected[landmark] = ours.time[partner]
        return expected, 4 * (matching.scatter + matching.pairs.sigma) * run.span

    def _snap(
        self, run: Run, expected: Floats, reach: Floats, heights: Floats | None
    ) -> tuple[Floats, Floats]:
        """The time and height of each landmark's peak in this run, or NaN."""
        times, found_heights = np.full((2, len(expected)), np.nan)
        for mz in dict.fromkeys(landmark.mz for landmark in self.landmarks):
            values = run.values
            if mz is not None and run.spectra is not None:
                values = run.spectra.extracted(mz, self.tolerance).values
            apexes = find_apexes(Traces.evenly(run.time, values))
            rows = [i for i, landmark in enumerate(self.landmarks) if landmark.mz == mz]
            scores = np.array([self._scores(apexes, i, expected, reach, heights) for i in rows])
            while scores.size and scores.max() > 0:
                row, peak = np.unravel_index(scores.argmax(), scores.shape)
                times[rows[row]] = apexes.time[peak]
                found_heights[rows[row]] = apexes.height[peak]
                scores[row], scores[:, peak] = 0, 0
        return times, found_heights

    def _scores(
        self, apexes: Apexes, index: int, expected: Floats, reach: Floats, heights: Floats | None
    ) -> Floats:
        """Within a given window the tallest peak wins; otherwise a near and fitting one."""
        distance = np.abs(apexes.time - expected[index])
        if window := self.landmarks[index].window or self.window:
            return np.where(distance <= window, apexes.height, 0.0)
        size = apexes.height
        if heights is not None:
            size = np.minimum(size / heights[index], heights[index] / size)
        closeness = 1 / (
            1 + (distance / (2 * np.median(apexes.sigma[:30] if len(apexes) else 1))) ** 2
        )
        return np.where(distance <= reach[index], size * closeness**1.5, 0.0)

    def _automatic(self, run: Run) -> Fit:
        match = self.matcher.match(run)
        if (matching := match.convincing) is None:
            return Fit.failure(run.time, f"{match.failure}; give --landmarks")
        ours, theirs = match.partners()
        shift = theirs.time - ours.time
        order, room = np.arange(len(ours)), 0.5 * ours.sigma
        if not matching.pairs.one_trace:
            # Many ions elute together, so take those that move most like their neighbours.
            beyond = np.abs(shift - match.drift(ours.time))
            order, room = np.argsort(beyond)[: (len(ours) + 1) // 2], 3 * ours.sigma
        kept = order[compatible(ours.time[order], shift[order], room[order], 3)]
        return Fit(Warp(ours.time[kept], theirs.time[kept]), f"{len(kept)} landmarks found")
