"""The default: the smooth drift that the matched peaks support, then each peak's own shift."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import ndimage

from alignment.warping import measures
from alignment.warping.apexes import BASELINE_WINDOW, LEADING_PEAKS, Apexes
from alignment.warping.matching.anchors import compatible
from alignment.warping.matching.matcher import Match, Matcher
from alignment.warping.matching.polish import Matching
from alignment.warping.methods.polynomial import best_polynomial
from alignment.warping.methods.replicate import replicate_warp
from alignment.warping.runs import Run
from alignment.warping.settings import Settings
from alignment.warping.warp import Fit, Warp
from sweeps.plugin import Floats

_FEW_PEAKS = 8  # with no more than these, a run may be matched by its overall shape
# The share of the misfit that the peaks' own shifts may leave, if their pairs are sure and if not.
_WORTH_FLEXING, _WORTH_A_RISK = 0.8, 0.3
_SURE_EVIDENCE = 10.0  # the log odds above which single pairs are trusted, not just their trend
_DRIFT_VOTE = 0.5  # what the smooth drift counts beside the ions at any one time
_UNSURE = 1.18  # in sigmas: two standard errors are then a peak's width at half its height
_SURE_CORRELATION = 0.9  # which that shape must then reach, or the run counts as unmatched
_PEAK_ROOM, _GAP_STRETCH = 1.5, 1.6  # in peak widths; as a factor
_AS_GOOD = 1.25  # times the least misfit, within which the simpler warp wins
_STRAY_VARIANCE = 15  # a stray's further variance: it scatters four times as widely
_FULL_VOTE = 0.75  # ions above this quantile of heights have a whole vote
_NO_MISFIT = 1e-5  # in 1 − correlation; among warps that all fit exactly, the simplest wins
_TALLEST = 10  # peaks, above whose median height a trace is compressed
_MOST_PLACES = 2000  # at which ions vote; this bounds a table of places × ions


class Auto:
    def __init__(self, reference: Run, runs: list[Run], settings: Settings) -> None:
        self.reference, self.settings = reference, settings
        self.matcher = Matcher(reference, runs, settings)

    def fit(self, run: Run) -> Fit:
        match = self.matcher.match(run)
        matching = match.convincing
        if matching is None:
            return self._by_shape(run, match) or Fit.failure(run.time, match.failure)
        if match.misses_the_tallest():
            return Fit.failure(run.time, "only its minor peaks match the reference's")
        warp = smooth = match.smooth_warp()
        uncertainty = match.uncertainty(run.time)
        sure = matching.evidence > _SURE_EVIDENCE
        if not matching.pairs.one_trace:
            if sure:
                shift = _shifts_of_ions(match, _beyond_drift(match, matching))
                warp = Warp.through(run.time, smooth.aligned_time + shift)
        elif exact := replicate_warp(run, self.reference, match.partners()[0].time, smooth):
            warp = exact
        elif len(matching.chosen):
            shift = _shifts_of_peaks(match, _beyond_drift(match, matching))
            flexible = Warp.through(run.time, smooth.aligned_time + shift)
            if self._fits_better(
                match, flexible, smooth, _WORTH_FLEXING if sure else _WORTH_A_RISK
            ):
                warp = flexible
        note = f"{len(matching.chosen)} of {len(match.apexes)} peaks matched"
        return Fit(warp, note + _doubts(match, uncertainty), False, uncertainty, match.matches())

    def _fits_better(self, match: Match, flexible: Warp, smooth: Warp, share: float) -> bool:
        """Whether the peaks' own shifts are a fair part of what still sets the runs apart."""
        ours, theirs = (
            _evened(match.run, match.apexes),
            _evened(self.reference, match.reference_apexes),
        )
        after, before = (
            1
            - measures.correlation(warp.resample(match.run.time, ours, self.reference.time), theirs)
            for warp in (flexible, smooth)
        )
        return after < share * before

    def _by_shape(self, run: Run, match: Match) -> Fit | None:
        """A few peaks cannot beat chance by their pattern, but the whole trace may convince."""
        if max(len(match.apexes), len(match.reference_apexes)) > _FEW_PEAKS:
            return None
        limit, seed = self.settings.shift_limit(run.span), self.settings.seed
        warps = [Warp.identity(run.time)]
        if match.matching is not None and len(match.matching.chosen):
            ours, theirs = match.partners()
            warps.append(Warp.through(run.time, run.time + np.median(theirs.time - ours.time)))
        warps += [
            best_polynomial(run, self.reference, degree, "correlation", limit, seed)
            for degree in (1, 2)
        ]
        axis, target = self.reference.time, self.reference.values
        misfits = np.array(
            [
                1 - measures.correlation(w.resample(run.time, run.values, axis), target)
                for w in warps
            ]
        )
        # The simplest warp wins unless a more flexible one takes a good part off its misfit.
        choice = int(np.argmax(misfits <= _AS_GOOD * misfits.min() + _NO_MISFIT))
        if misfits[choice] > 1 - _SURE_CORRELATION:
            return None
        fit = Fit(warps[choice], "few peaks: matched by overall shape")
        if match.matching is None or not len(match.matching.chosen):
            return fit
        apart = fit.warp(run.time) - run.time - match.drift(run.time)
        uncertainty = np.hypot(match.uncertainty(run.time), apart)
        return replace(fit, uncertainty=uncertainty, matches=match.matches())


def _doubts(match: Match, uncertainty: Floats) -> str:
    """For the note: the tall peaks without a partner that may be off by more than their width."""
    tall = match.apexes[: match.apexes.tall]
    unsure = np.interp(tall.time, match.run.time, uncertainty) > _UNSURE * tall.sigma
    times = np.sort(tall.time[unsure & ~np.isin(tall.time, match.partners()[0].time)])
    shown = list(dict.fromkeys(f"{time:.4g}" for time in times))
    return f"; unsure at {', '.join(shown[:3])}{', ...' * (len(shown) > 3)}" if shown else ""


def _evened(run: Run, apexes: Apexes) -> Floats:
    """Without its baseline, and with heights compressed so that no one peak decides."""
    window = BASELINE_WINDOW * np.median(apexes.sigma[:LEADING_PEAKS]) * len(run.time) / run.span
    above = run.values - ndimage.grey_opening(run.values, size=int(window) | 1)
    return np.arcsinh(above / np.median(apexes.height[:_TALLEST]))


def _beyond_drift(match: Match, matching: Matching) -> Floats:
    """Each matched peak's own shift: next to nothing if measurement explains the scatter."""
    ours, theirs = match.partners()
    own = matching.scatter**2 * (1 + _STRAY_VARIANCE * matching.stray)
    trust = own / (own + matching.pairs.variance[matching.chosen])
    if not matching.pairs.one_trace:
        trust *= 1 - matching.stray  # other ions elute here too, and do not follow a stray
    return trust * (theirs.time - ours.time - match.drift(ours.time))


def _shifts_of_peaks(match: Match, beyond: Floats) -> Floats:
    """Each peak moves as a whole, so that its area is kept. The tallest have first claim."""
    ours = match.partners()[0]
    room = _PEAK_ROOM * ours.sigma
    kept = compatible(ours.time, beyond, room, _GAP_STRETCH)
    edges = np.column_stack([ours.time - room, ours.time + room])[kept].ravel()
    return np.interp(match.run.time, edges, np.repeat(beyond[kept], 2))


def _shifts_of_ions(match: Match, beyond: Floats) -> Floats:
    """Ions that elute together vote. A faint one counts less, but a dominant one no more."""
    ours, time = match.partners()[0], match.run.time
    votes = np.minimum(ours.height / np.quantile(ours.height, _FULL_VOTE), 1)
    reach = 2 * np.median(ours.sigma)
    grid = np.linspace(time[0], time[-1], min(len(time), _MOST_PLACES))
    nearness = np.exp(-0.5 * ((grid[:, None] - ours.time) / reach) ** 2)
    return np.interp(time, grid, nearness @ (votes * beyond) / (nearness @ votes + _DRIFT_VOTE))
