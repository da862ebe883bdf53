"""Keeping little evidence from deciding much: tall peaks before small ones, many before few.

The matching with the most evidence takes every peak as an independent witness. Small peaks are
not: they come in ripples that recur by chance. Nor are the ions of one compound. Near the ends of
a run, where nothing else holds the drift, either could bend it away from the peaks that matter.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from alignment.warping.matching.drift import Drift, splines
from alignment.warping.matching.pairs import Indices, Pairs
from alignment.warping.matching.polish import Matching, polish
from sweeps.plugin import Floats

_HELD = 1e150  # a favour that no miss outweighs
# In log odds. A pair of tall peaks also explains a peak of the reference, which the evidence does
# not count; and to part two peaks that may be one is worse than to leave them.
_CREDIT_FOR_A_PAIR, _CREDIT_FOR_NO_HARM = 2.0, 2.5
_MOST_OFFERS = 6  # each costs a polish, and the likeliest come first
# Small peaks overrule tall ones only by this much, and their lead counts less the greater it is.
_MARGIN, _FULL_LEAD = 4.0, 2.0
_LEAD_PER_PAIR = 0.25  # counted in full, since a ripple does not go on for dozens of peaks
_FEW_COMPOUNDS = 3  # at each end, that may be barred; more that agree are a real turn of the drift
_OUTER = 0.1  # the share of the run at each end whose pairs do not vouch for their own trend
_LEAST_LIKENESS = 0.5  # odds; a partner less alike than this is not offered
_TIGHT_SCATTER = 0.5  # in peak widths, so that the drift bends to an offer and does not excuse it
_FEWEST_FOR_A_TREND = 5  # pairs; fewer, or under half of all, cannot overrule the rest
_BY_CHANCE = 0.5  # of the others' share of partners; overhanging peaks with fewer have chance ones
_DISPUTED = 3  # standard errors of the trend, beyond a peak's width


class Verdict(NamedTuple):
    """The matching to use, and others that were turned down, each with its lag in log odds."""

    best: Matching
    rivals: list[tuple[Matching, float]]


def completed(best: Matching) -> Verdict:
    """Offer each tall peak that is left over a like partner, and fit the drift anew for it.

    A drift that suits the middle of a run is too sure of itself to reach a lone peak further out.
    """
    rivals, tried = [], np.zeros(len(best.pairs.own), bool)
    for _ in range(_MOST_OFFERS):
        pairs, chosen = best.pairs, best.chosen
        if len(chosen) < 2:
            break
        miss = np.abs(pairs.shift - best.drift(pairs.place)[pairs.own])
        likeness = pairs.odds(chosen) * pairs.crowding
        free = ~np.isin(pairs.own, pairs.own[chosen]) & ~np.isin(pairs.other, pairs.other[chosen])
        free &= (
            ~tried
            & (pairs.own < pairs.tall)
            & (likeness > _LEAST_LIKENESS)
            & _keeps_order(pairs, chosen)
        )
        if not free.any():
            break
        offer = int(np.argmax(free * likeness / (miss + pairs.sigma)))
        tried[offer] = True
        guess = np.sort(np.append(chosen, offer))
        scatter = min(best.scatter, _TIGHT_SCATTER * pairs.sigma)
        rival = polish(pairs, guess, scatter, favour=_holding(pairs, np.array([offer])))
        credit = _CREDIT_FOR_A_PAIR * np.clip(len(rival.chosen) - len(chosen), 0, 1)
        credit += _CREDIT_FOR_NO_HARM * (miss[offer] > abs(pairs.shift[offer]) + pairs.sigma)
        lag = best.evidence - rival.evidence - credit
        if lag < 0:
            best, rival = rival, best
        rivals.append((rival, abs(lag)))
    return Verdict(best, rivals)


def tall_first(among_tall: Verdict, free: Matching, pairs: Pairs) -> Verdict:
    """The matching of the `tall` peaks with the small ones that agree, or else the `free` one."""
    tall = among_tall.best
    held = pairs.same_as(tall.pairs, tall.chosen)
    grown = polish(pairs, held, tall.scatter, favour=_holding(pairs, held))
    ours = pairs.own[free.chosen]
    expected, room = _bounds(tall.trend(), pairs.place, tall.pairs.sigma)
    # Among many small peaks, growth stalls short of what the free search has found.
    agreeing = free.chosen[np.abs(pairs.shift[free.chosen] - expected[ours]) <= room[ours]]
    scores = np.zeros(len(pairs.own))
    scores[agreeing], scores[held] = 1, 2
    joined = polish(pairs, pairs.best_of_each(scores), free.scatter, favour=_holding(pairs, held))
    grown = max(grown, joined, key=lambda matching: matching.evidence)
    lag, used = grown.evidence - free.evidence, np.r_[ours, pairs.own[held]]
    if np.any((np.abs(free.drift(pairs.place) - expected) > room)[used]):
        shared = tall.pairs.same_as(pairs, free.chosen)
        alone = _holding(tall.pairs, shared) - 1  # which bars all others
        loss = tall.evidence - polish(tall.pairs, shared, free.scatter, favour=alone).evidence
        full = max(_FULL_LEAD, _LEAD_PER_PAIR * np.sum(~np.isin(free.chosen, grown.chosen)))
        lag = loss + _MARGIN - full * np.arcsinh((loss - lag) / full)
    best, rival = (grown, free) if lag >= 0 else (free, grown)
    rivals = [(rival, abs(lag))]
    return Verdict(best, rivals + (among_tall.rivals if lag >= 0 else []))


def without_lone_ends(best: Matching) -> Verdict:
    """Bar the outermost compounds of an LC-MS run if they alone take the drift off its trend."""
    pairs, rivals = best.pairs, []
    favour = np.ones(len(pairs.own))
    for side in (1, -1):
        if (barred := _overhang(best, side)[pairs.own])[best.chosen].any():
            favour[barred] = 0
            best = polish(pairs, best.chosen[~barred[best.chosen]], best.scatter, favour=favour)
        outward = side * pairs.place
        edge = np.inf
        for _ in range(_FEW_COMPOUNDS):
            used = pairs.own[best.chosen]
            edge = outward[used].max(where=outward[used] < edge, initial=-np.inf) - 2 * pairs.sigma
            inner = outward[used] < edge
            if inner.sum() < max(_FEWEST_FOR_A_TREND, len(used) / 2):
                break
            expected, room = _bounds(best.trend(inner), pairs.place, pairs.sigma)
            if np.any((np.abs(best.drift(pairs.place) - expected) > room)[used[~inner]]):
                off = np.abs(pairs.shift - expected[pairs.own]) > room[pairs.own]
                favour[off & (outward >= edge)[pairs.own]] = 0
                rivals.append((best, _MARGIN))
                best = polish(pairs, best.chosen[inner], best.scatter, favour=favour)
    return Verdict(best, rivals)


def _overhang(best: Matching, side: int) -> NDArray[np.bool_]:
    """The peaks that the trend takes past the reference's end (`side` 1) or start (-1).

    Their partners were never recorded, and chance ones would squeeze them all into its range.
    None are named if they have half as many partners as others do, for then the drift has turned.
    """
    pairs, used = best.pairs, best.pairs.own[best.chosen]
    theirs = side * (pairs.place[pairs.own] + pairs.shift)
    inner = theirs[best.chosen] < theirs.max() - _OUTER
    if inner.sum() < max(_FEWEST_FOR_A_TREND, len(used) / 2):
        return np.zeros(len(pairs.place), bool)
    beyond = side * (pairs.place + best.trend(inner)(pairs.place)) > theirs.max() + pairs.sigma
    by_chance = (
        beyond[used].sum() * (~beyond).sum() < _BY_CHANCE * (~beyond[used]).sum() * beyond.sum()
    )
    return beyond & by_chance


def _bounds(trend: Drift, place: Floats, sigma: float) -> tuple[Floats, Floats]:
    """The shift at each place, and how far another may be off without disputing it."""
    return trend(place), sigma + _DISPUTED * np.sqrt(trend.variance(splines(place)))


def _holding(pairs: Pairs, held: Indices) -> Floats:
    return np.where(np.isin(np.arange(len(pairs.own)), held), _HELD, 1.0)


def _keeps_order(pairs: Pairs, chosen: Indices) -> NDArray[np.bool_]:
    """Whether as many chosen peaks come before each pair in the sample as in the reference."""
    ours = pairs.place[pairs.own]
    theirs = ours + pairs.shift
    return np.sort(ours[chosen]).searchsorted(ours) == np.sort(theirs[chosen]).searchsorted(theirs)
