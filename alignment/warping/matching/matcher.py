"""Matching runs to one reference, and judging whether a matching is more than chance."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from alignment.warping.apexes import Apexes, find_apexes, listed_apexes
from alignment.warping.ions import Ions, mass_window
from alignment.warping.matching.drift import Drift, splines
from alignment.warping.matching.pairs import Indices, Pairs
from alignment.warping.matching.polish import Matching
from alignment.warping.matching.precedence import completed, tall_first, without_lone_ends
from alignment.warping.matching.search import best_matching
from alignment.warping.runs import Run
from alignment.warping.settings import Settings
from alignment.warping.warp import Matches, Warp
from alignment.warping.wavelengths import Blend
from sweeps.plugin import Floats

# In log odds. Each peak adds a little, since the search is free to choose its partner.
_LEAST_EVIDENCE, _EVIDENCE_PER_PEAK = 4.0, 0.02
_COST_OF_A_SECOND_TRY = 3.0  # the tall peaks alone give chance another opening
_TRUSTED_SHARE = 0.5  # if fewer of the small peaks have partners, those may be chance
_CREDIT_FOR_NO_DRIFT = 1.0  # it was likely beforehand, and no search went into finding it
_GRID = 500  # places at which the error is computed: ten to each interval of the drift
_TALLEST = 5  # related runs share more than one of so many leading peaks
_LOWER_PARTNER = 0.5  # of the least tall peak's prominence, since a partner may be somewhat lower


@dataclass(frozen=True, eq=False)
class Match:
    """The peaks of a run and of the reference, and the best matching between them, if any."""

    run: Run
    apexes: Apexes
    reference_apexes: Apexes
    matching: Matching | None
    rivals: list[tuple[Matching, float]]  # as in a `Verdict`
    related: bool  # whether the peaks match better than chance
    ions: Ions | None

    @property
    def convincing(self) -> Matching | None:
        return self.matching if self.related else None

    @functools.cached_property
    def trend(self) -> Drift:
        """The drift that the matched peaks support, levelling off beyond them."""
        assert self.matching is not None
        return self.matching.trend()

    def place(self, time: Floats) -> Floats:
        return (time - self.run.time[0]) / self.run.span

    def drift(self, time: Floats) -> Floats:
        """The smooth shift at these times of the run."""
        return self.run.span * self.trend(self.place(time))

    def uncertainty(self, time: Floats) -> Floats:
        """The standard error of an aligned time: of the drift, a peak about it, and the pairs."""
        assert self.matching is not None
        grid = np.linspace(0, 1, _GRID)
        pairs, vouched = self.matching.pairs, self.trend
        tall = pairs.own[self.matching.chosen] < pairs.tall
        if tall.sum() >= 2 and np.sum(~tall) < _TRUSTED_SHARE * (len(pairs.place) - pairs.tall):
            vouched = self.matching.trend(tall)
        variance = vouched.variance(splines(grid)) + (vouched(grid) - self.trend(grid)) ** 2
        variance += self.matching.scatter**2
        disputed = np.zeros(len(grid))
        for rival, lag in self.rivals:
            share = expit(-lag)
            apart = rival.drift(grid) - self.matching.drift(grid)
            disputed = np.maximum(disputed, share * apart**2)
        return self.run.span * np.interp(self.place(time), grid, np.sqrt(variance + disputed))

    def smooth_warp(self) -> Warp:
        return Warp.through(self.run.time, self.run.time + self.drift(self.run.time))

    def partners(self) -> tuple[Apexes, Apexes]:
        """The matched peaks of the run, most prominent first, and theirs in the reference."""
        assert self.matching is not None
        pairs, chosen = self.matching.pairs, self.matching.chosen
        return self.apexes[pairs.own[chosen]], self.reference_apexes[pairs.other[chosen]]

    def matches(self, which: Indices | slice = slice(None)) -> Matches:
        ours, theirs = (peaks[which] for peaks in self.partners())
        mz = None if self.ions is None else self.ions.mz[ours.trace]
        return Matches(ours.time, theirs.time, ours.height, mz)

    def misses_the_tallest(self) -> bool:
        """Whether at most one of the five tallest peaks has a partner, in both runs."""
        assert self.matching is not None
        pairs, chosen = self.matching.pairs, self.matching.chosen
        tallest = max(np.sum(pairs.own[chosen] < _TALLEST), np.sum(pairs.other[chosen] < _TALLEST))
        return pairs.one_trace and len(chosen) > 2 and bool(tallest <= 1)

    @property
    def failure(self) -> str:
        if not len(self.apexes) or not len(self.reference_apexes):
            return f"no peaks were found in {'the reference' if len(self.apexes) else 'it'}"
        return "its peaks match the reference's no better than chance"


class Matcher:
    """Holds the reference's peaks: of its ions or wavelengths for runs that have them too."""

    def __init__(
        self, reference: Run, runs: list[Run], settings: Settings, markers: Ions | None = None
    ) -> None:
        """With `markers`, only these ions are used, and runs are searched for faint peaks too."""
        self.settings, self.faint = settings, markers is not None
        self.ions = markers or reference.ions(settings.mz_tolerance)
        if (listed := reference.listed) is not None and listed.mz is not None:
            window = mass_window(None, settings.mz_tolerance)
            self.ions = Ions.around(listed.mz[np.argsort(-listed.size)], *window)
        self.blend = None
        if reference.absorbances is not None:
            fields = [run.absorbances for run in (reference, *runs) if run.absorbances]
            self.blend = Blend.of(reference.absorbances, fields)
        self.apexes = self.total_apexes = _plain_apexes(reference)
        if (detailed := self._detailed_apexes(reference, faint=False)) is not None:
            self.apexes = detailed

    def match(self, run: Run) -> Match:
        ours, theirs, ions = self._detailed_apexes(run, self.faint), self.apexes, self.ions
        if ours is None:
            ours, theirs, ions = _plain_apexes(run), self.total_apexes, None
        limit, seed = self.settings.shift_limit(run.span), self.settings.seed
        one_trace = ions is None or len(ions.mz) == 1

        def pairs_of(sample: Apexes, reference: Apexes) -> Pairs | None:
            if not len(sample) or not len(reference):
                return None
            pairs = Pairs.between(sample, reference, run, limit, one_trace)
            return pairs if len(pairs.shift) else None

        if (pairs := pairs_of(ours, theirs)) is None:
            return Match(run, ours, theirs, None, [], False, ions)
        free = best_matching(pairs, seed)
        if not one_trace:
            return Match(run, ours, theirs, *without_lone_ends(free), _lead(free) >= 0, ions)
        partners = theirs[theirs.prominence >= _LOWER_PARTNER * theirs.prominence[theirs.tall - 1]]
        any_small = ours.tall < len(ours) or len(partners) < len(theirs)
        among_tall = pairs_of(ours[: ours.tall], partners) if any_small else None
        tall = completed(best_matching(among_tall, seed)) if among_tall else None
        if tall and tall.best.evidence > 0:
            verdict, lead = tall_first(tall, free, pairs), _lead(tall.best) - _COST_OF_A_SECOND_TRY
        else:
            verdict, lead = completed(free), -np.inf
        related = max(lead, _lead(free), _lead(verdict.best)) >= 0
        return Match(run, ours, theirs, *verdict, related, ions)

    def _detailed_apexes(self, run: Run, faint: bool) -> Apexes | None:
        if self.blend is not None and run.absorbances is not None:
            return self.blend.apexes(run.time, run.absorbances)
        if self.ions is not None and run.spectra is not None:
            return find_apexes(run.traces(self.ions), faint=faint)
        if self.ions is not None and run.listed is not None and run.listed.mz is not None:
            return listed_apexes(run.listed, self.ions)
        return None


def _plain_apexes(run: Run) -> Apexes:
    return find_apexes(run.traces()) if run.listed is None else listed_apexes(run.listed, None)


def _lead(matching: Matching) -> float:
    """By how much a matching's evidence passes what chance can reach."""
    needed = _LEAST_EVIDENCE + _EVIDENCE_PER_PEAK * len(matching.pairs.place)
    if not matching.drift.weights.any():
        needed -= _CREDIT_FOR_NO_DRIFT
    return matching.evidence - needed
