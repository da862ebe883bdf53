"""The ways in which a sample's peaks could be the reference's, and the odds of each."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from alignment.warping.apexes import LEADING_PEAKS, Apexes
from alignment.warping.runs import Run
from sweeps.plugin import Floats

Indices = NDArray[np.int64]
_HEIGHT_SPREADS = np.array([0.1, 0.25, 0.6, 1.5])  # of the log ratio between true partners
_WIDTH_SPREADS = np.array([0.05, 0.12, 0.3, 0.7])
_SPECTRAL_ANGLE = 0.1  # radians between two spectra of one compound: a correlation of 0.995
# However alike most partners are, these shares differ widely or wholly, as an added standard does.
_LEAST_UNLIKE = (0.15, 0.1)
# Added to densities, so that no one rare size or spectrum decides a pair.
_LEAST_BACKGROUND, _LEAST_LIKENESS = 0.01, 0.02
# Of partners under each spread, before any are seen; the last are unrelated.
_PRIOR_SHARES = (0.1, 0.2, 0.44, 0.24, 0.02)
_PRIOR_PAIRS = 4  # those count as so many pairs, so that a few do not overturn them
# Chance partners lie anywhere, or else near other peaks, within this share of the run.
_ANYWHERE, _NEAR_OTHERS, _CROWD_WIDTH = 0.2, 0.8, 0.05
# Limits on the slope by which widths are judged, since a first drift can be wild.
_LEAST_SLOPE, _MOST_SLOPE = 0.3, 3
_WIDTH_WEIGHT = 0.7  # of the widths' log odds, which partly repeat the heights'
# Sizes are first compared on this part of the peaks, the tallest, which most likely have partners.
_FEWEST_TALL, _TALL_PARTS = 5, 4
_SILVERMAN_FACTOR, _SILVERMAN_POWER = 1.06, -0.2  # his rule for a density's bandwidth
_DENSITY_PEAKS = 300  # enough for a density; more are thinned out, for speed
_FEWEST_TO_LEARN = 3  # pairs, from which a median outvotes one wrong pair
_ROUNDS = 8  # of expectation and maximisation for the shares, which need not be exact
_HIDDEN_PEAK = 0.5  # the error of a shift, as a share of the difference in the partners' widths
# Added to the sum of an ion's odds, so that a lone unlike partner stays unlikely.
_NONE_ALIKE = 0.02
_IONS_PER_COMPOUND = 3  # more would only repeat each other, and crowd out other compounds


def normal_density(value: Floats, variance: Floats | float) -> Floats:
    return np.exp(-0.5 * value**2 / variance) / np.sqrt(2 * np.pi * variance)


@dataclass(frozen=True, eq=False)
class Likeness:
    """How much likelier a peak's size is, given that of its partner, than among all peaks."""

    ratio: Floats  # the log ratio of each pair's sizes
    background: Floats
    offset: float
    variances: Floats
    informative: bool  # not if all sizes are the same, as the widths in a peak list

    @classmethod
    def of(
        cls, ours: Floats, theirs: Floats, own: Indices, other: Indices, spreads: Floats
    ) -> Likeness:
        ours, theirs = np.log(ours), np.log(theirs)
        tallest = min(len(ours), len(theirs), max(_FEWEST_TALL, len(ours) // _TALL_PARTS))
        offset = float(np.median(ours[:tallest]) - np.median(theirs[:tallest]))
        bandwidth = max(spreads[1], _SILVERMAN_FACTOR * ours.std() * len(ours) ** _SILVERMAN_POWER)
        others = ours[:: 1 + len(ours) // _DENSITY_PEAKS]
        background = (
            normal_density(ours[:, None] - others, bandwidth**2).mean(axis=1) + _LEAST_BACKGROUND
        )
        ratio, varied = ours[own] - theirs[other], len(ours) == 1 or bool(np.ptp(ours))
        return cls(ratio, background[own], offset, spreads[:, None] ** 2, varied)

    def odds(self, chosen: Indices | None = None) -> Floats:
        """For every pair. The offset and spread are learnt from `chosen` pairs, if given."""
        if not self.informative:
            return np.ones(len(self.ratio))
        # The last kind of partner has an unrelated size, as when samples differ in make-up.
        shares, offset = np.array(_PRIOR_SHARES), self.offset
        if chosen is not None and len(chosen) >= _FEWEST_TO_LEARN:
            offset = float(np.median(self.ratio[chosen]))
            fits = normal_density(self.ratio[chosen] - offset, self.variances)
            fits = np.vstack([fits, self.background[chosen]])
            prior = _PRIOR_PAIRS * shares
            for _ in range(_ROUNDS):
                blame = shares[:, None] * fits
                shares = (blame / blame.sum(axis=0)).sum(axis=1) + prior
                shares /= shares.sum()
        shares[-2:] = np.maximum(shares[-2:], _LEAST_UNLIKE)
        density = shares[:-1] @ normal_density(self.ratio - offset, self.variances)
        return shares[-1] + density / self.background


def _spectral_odds(sample: Apexes, reference: Apexes) -> Floats:
    """How much more a peak's spectrum resembles each of the reference's than it does them all."""
    if not sample.spectrum.size or not reference.spectrum.size:
        return np.ones((len(sample), len(reference)))
    angles = np.arccos(np.clip(sample.spectrum @ reference.spectrum.T, -1, 1))
    likeness = _LEAST_LIKENESS + 1 / (1 + (angles / _SPECTRAL_ANGLE) ** 2)
    return likeness / likeness.mean(axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Pairs:
    """Candidate pairs, ordered by the sample's peak. Times are shares of the sample's run."""

    place: Floats  # of each of the sample's peaks
    first: Indices  # the pairs of peak i are first[i]:first[i + 1]
    own: Indices
    other: Indices
    shift: Floats
    error: Floats  # the variance of `shift` from noise and overlap
    breadth: Floats  # the mean width of the two peaks
    crowding: Floats  # the density of chance partners around the pair
    heights: Likeness
    widths: Likeness
    spectra: Floats  # the odds that their spectra give to each pair
    sigma: float  # the typical width of a peak
    limit: float  # the largest shift
    one_trace: bool
    tall: int  # so many of the sample's peaks, which come first, are tall

    @classmethod
    def between(
        cls, sample: Apexes, reference: Apexes, run: Run, max_shift: float, one_trace: bool = True
    ) -> Pairs:
        near = np.abs(sample.time[:, None] - reference.time) <= max_shift
        own, other = np.nonzero(near & (sample.trace[:, None] == reference.trace))
        span = run.span
        # Partners that lean differently are differently overlapped, so their tops mislead.
        error = (2 * (sample.lean[own] - reference.lean[other])) ** 2
        error += sample.error[own] ** 2 + reference.error[other] ** 2
        gaps = (
            reference.time[:, None] - reference.time[:: 1 + len(reference) // _DENSITY_PEAKS]
        ) / span
        density = _ANYWHERE + _NEAR_OTHERS * normal_density(gaps, _CROWD_WIDTH**2).mean(axis=1)
        crowding = density[other] * len(reference)
        if not one_trace:
            # By chance, an ion's partner would lie anywhere within reach.
            crowding = density[other] / near.mean(axis=1)[own]
        return cls(
            place=(sample.time - run.time[0]) / span,
            first=np.searchsorted(own, np.arange(len(sample) + 1)),
            own=own,
            other=other,
            shift=(reference.time[other] - sample.time[own]) / span,
            error=error / span**2,
            breadth=(sample.sigma[own] + reference.sigma[other]) / (2 * span),
            crowding=crowding,
            heights=Likeness.of(sample.height, reference.height, own, other, _HEIGHT_SPREADS),
            widths=Likeness.of(sample.sigma, reference.sigma, own, other, _WIDTH_SPREADS),
            spectra=_spectral_odds(sample, reference)[own, other]
            if one_trace
            else np.ones(len(own)),
            sigma=float(np.median(sample.sigma[:LEADING_PEAKS])) / span,
            limit=max_shift / span,
            one_trace=one_trace,
            tall=sample.tall if one_trace else len(sample),
        )

    @functools.cached_property
    def variance(self) -> Floats:
        """Of `shift` as a measurement. A partner of another width may hide a second peak."""
        return (
            self.error
            + (_HIDDEN_PEAK * self.breadth * (self.widths.ratio - self.widths.offset)) ** 2
        )

    def under(self, slope: Floats, chosen: Indices) -> Pairs:
        """Widths judged against a warp of this slope at each peak, if the chosen ones follow it."""
        if len(chosen) < _FEWEST_TO_LEARN:
            return self
        plain = self.widths.ratio
        stretched = plain + np.log(np.clip(slope, _LEAST_SLOPE, _MOST_SLOPE))[self.own]
        ratio = min(plain, stretched, key=lambda r: np.abs(r[chosen] - np.median(r[chosen])).sum())
        offset = float(np.median(ratio[chosen]))
        return replace(self, widths=replace(self.widths, ratio=ratio, offset=offset))

    def odds(self, chosen: Indices | None = None) -> Floats:
        """Multiplied by the density of a pair's shift, its likelihood ratio against chance."""
        # Faint peaks are narrow as well as low, so width is not fully independent evidence.
        likeness = (
            self.heights.odds(chosen) * self.widths.odds(chosen) ** _WIDTH_WEIGHT * self.spectra
        )
        if not self.one_trace:
            # All peaks of an ion are rather alike, so likeness only chooses among them.
            likeness /= np.bincount(self.own, likeness)[self.own] + _NONE_ALIKE
        return likeness / self.crowding

    def same_as(self, others: Pairs, chosen: Indices) -> Indices:
        """Which of these pairs join the same peaks as the `chosen` of the `others`."""
        keys = (self.own << 32) + self.other
        return np.flatnonzero(np.isin(keys, ((others.own << 32) + others.other)[chosen]))

    def leaders(self, count: int) -> Indices:
        """The most prominent peaks that have pairs, and of ions that elute together only three."""
        peaks = np.flatnonzero(np.diff(self.first))
        if not self.one_trace and len(peaks) > count:
            together = np.abs(self.place[peaks, None] - self.place[peaks]) < self.sigma
            peaks = peaks[np.tril(together).sum(axis=1) <= _IONS_PER_COMPOUND]
        return peaks[:count]

    def best_of_each(self, scores: Floats) -> Indices:
        """Pairs with a positive score, no peak of either run being used twice."""
        chosen = np.flatnonzero(scores > 0)
        chosen = chosen[np.argsort(-scores[chosen], kind="stable")]
        for peaks in (self.own, self.other):
            chosen = chosen[np.sort(np.unique(peaks[chosen], return_index=True)[1])]
        return np.sort(chosen)
