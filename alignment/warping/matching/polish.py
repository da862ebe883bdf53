"""From a first guess at the pairs to a self-consistent matching, with its evidence."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from alignment.warping.matching.drift import Drift, fit_drift, splines, trend_of
from alignment.warping.matching.pairs import Indices, Pairs, normal_density
from sweeps.plugin import Floats

# Some compounds move on their own: this share scatters this many times more widely.
_STRAY_SHARE, _STRAY_SPREAD = 0.15, 4.0
_ROUNDS = 8  # at most, of choosing pairs and fitting the drift to them
HOPELESS = 15.0  # log odds
# A warp steeper or flatter than this factor is implausible, and each pair there costs so much in
# log odds.
_MOST_STRETCH, _COST_OF_FOLDING = 4.0, 10.0
_SHARED = 0.4  # of a guess's pairs; with so many in common it will end like the leader
# Log odds that are not worth another round, or another scatter.
_SETTLED, _SCATTER_SETTLED = 0.3, 0.1
_LEAST_STRAY = 0.4  # in peak widths, which a stray moves even if the others are exact
# In peak widths: from closer than any apex is measured to so wide that all pairs fit.
_LEAST_SCATTER, _MOST_SCATTER = 0.005, 10
# The expected share with partners: of the tallest, less for each fainter group, and at least.
_TALLEST_MATCHED, _FALL, _LEAST_MATCHED = 0.8, 0.15, 0.3
# That counts as so many peaks, and is capped, so that a missing partner is never fatal.
_PRIOR_PEAKS, _MOST_MATCHED = 5, 0.9
_SCATTER_STEPS = (0.5, 1.6)  # factors, down and up; finer ones would cost more fits of the drift
_FIRST_GROUP = 5  # peaks; each fainter group has twice as many as the one before
_IONS_MATCHED = 0.5  # the expected share among ions, whatever their rank


@dataclass(frozen=True, eq=False)
class Matching:
    """The chosen pairs and their drift. `evidence` is the log odds against chance."""

    pairs: Pairs
    chosen: Indices
    stray: Floats  # each chosen pair's chance of moving on its own
    drift: Drift
    scatter: float
    evidence: float

    @property
    def variance(self) -> Floats:
        """Of each chosen pair's shift about the drift."""
        return _variance(self.pairs, self.chosen, self.stray, self.scatter)

    def trend(self, kept: NDArray[np.bool_] | slice = slice(None)) -> Drift:
        """The drift to use, by the `kept` of the chosen pairs."""
        pairs, chosen = self.pairs, self.chosen[kept]
        return trend_of(pairs.place[pairs.own[chosen]], pairs.shift[chosen], self.variance[kept])


def polish(
    pairs: Pairs,
    chosen: Indices,
    scatter: float,
    leader: Matching | None = None,
    favour: Floats | float = 1.0,
) -> Matching:
    """Fit the drift to the pairs and choose the pairs by the drift, in turn.

    A guess that shares most of its pairs with the `leader` starts from what that has learnt, and
    one that stays far behind it is given up. `favour` multiplies the odds of each pair when it is
    chosen, which can hold it or bar it, but adds no evidence.
    """
    basis = splines(pairs.place)
    strays = np.zeros(len(pairs.shift))
    best, judged = None, pairs
    if leader is not None and np.isin(chosen, leader.chosen).sum() > _SHARED * len(chosen):
        strays[leader.chosen], judged = leader.stray, leader.pairs
    stray = strays[chosen]
    for turn in range(_ROUNDS):
        matching = _fit(judged, basis, chosen, stray, scatter)
        gain = np.inf if best is None else matching.evidence - best.evidence
        if best is None or gain > 0:
            best = matching
        behind = leader.evidence - matching.evidence if leader and turn else -np.inf
        if abs(gain) < _SETTLED or behind > HOPELESS + 2 * gain:
            break
        scatter = matching.scatter
        judged = pairs.under(1 + matching.drift.slope(pairs.place), chosen)
        chosen, stray = _choose(judged, basis, matching, favour)
    assert best is not None
    return best


def _close_and_far(pairs: Pairs, scatter: float) -> tuple[Floats, Floats]:
    """The variance of each pair about the drift, as a follower and as a stray."""
    close = pairs.variance + scatter**2
    return close, _STRAY_SPREAD**2 * close + (_LEAST_STRAY * pairs.breadth) ** 2


def _variance(pairs: Pairs, chosen: Indices, stray: Floats, scatter: float) -> Floats:
    close, far = _close_and_far(pairs, scatter)
    return 1 / ((1 - stray) / close[chosen] + stray / far[chosen])


def _fit(pairs: Pairs, basis: Floats, chosen: Indices, stray: Floats, scatter: float) -> Matching:
    rows, shift = basis[pairs.own[chosen]], pairs.shift[chosen]

    def drift_at(trial: float, family: Floats | None = None) -> Drift:
        return fit_drift(rows, shift, _variance(pairs, chosen, stray, trial), family)

    drift = drift_at(scatter)
    start = scatter
    for factor in _SCATTER_STEPS:
        while _LEAST_SCATTER * pairs.sigma < scatter * factor < _MOST_SCATTER * pairs.sigma:
            trial = drift_at(scatter * factor, drift.family)
            if trial.log_likelihood < drift.log_likelihood + _SCATTER_SETTLED:
                break
            drift, scatter = trial, scatter * factor
        if scatter != start:
            break
    if scatter != start:
        drift = drift_at(scatter)
    # The variational bound of the two-part scatter, beyond the normal likelihood already counted.
    sure = np.clip(stray, 1e-9, 1 - 1e-9)
    close, far = (variance[chosen] for variance in _close_and_far(pairs, scatter))
    mixture = (1 - sure) * np.log((1 - _STRAY_SHARE) / (1 - sure) / np.sqrt(close))
    mixture += sure * np.log(_STRAY_SHARE / sure / np.sqrt(far))
    mixture += 0.5 * np.log(_variance(pairs, chosen, stray, scatter))
    share = _matched_share(pairs, chosen)
    matched = np.isin(np.arange(len(share)), pairs.own[chosen])
    counted = matched | (np.diff(pairs.first) > 0)
    presence = np.log(np.where(matched, share, 1 - share))[counted].sum()
    likeness = np.log(pairs.odds(chosen)[chosen]).sum()
    evidence = drift.log_likelihood + mixture.sum() + likeness + presence
    evidence -= _COST_OF_FOLDING * np.sum(~_is_plausible(drift, pairs.place[pairs.own[chosen]]))
    return Matching(pairs, chosen, stray, drift, scatter, float(evidence))


def _is_plausible(drift: Drift, place: Floats) -> NDArray[np.bool_]:
    slope = 1 + drift.slope(place)
    return (slope > 1 / _MOST_STRETCH) & (slope < _MOST_STRETCH)


def _matched_share(pairs: Pairs, chosen: Indices) -> Floats:
    """The chance that each peak has a partner, learnt from the peaks of like prominence."""
    count = len(pairs.place)
    rank = np.log2(1 + np.arange(count) // _FIRST_GROUP).astype(np.int64)
    group = 2 * rank + (np.arange(count) >= pairs.tall)
    matched = np.bincount(group[pairs.own[chosen]], minlength=group[-1] + 1)
    eligible = np.bincount(group, weights=np.diff(pairs.first) > 0)
    # The tallest peaks are expected to have partners; the faintest may well be artefacts.
    expected = np.maximum(
        _TALLEST_MATCHED - _FALL * ((np.arange(len(matched)) + 1) // 2), _LEAST_MATCHED
    )
    if not pairs.one_trace:
        expected[:] = _IONS_MATCHED
    return np.minimum(
        (matched + _PRIOR_PEAKS * expected) / (eligible + _PRIOR_PEAKS), _MOST_MATCHED
    )[group]


def _choose(
    pairs: Pairs, basis: Floats, now: Matching, favour: Floats | float
) -> tuple[Indices, Floats]:
    """Judge each peak's pairs by what the other peaks predict for it."""
    expected, doubt = basis @ now.drift.weights, now.drift.variance(basis)
    used = pairs.own[now.chosen]
    leverage = doubt[used] / now.variance
    leverage = np.minimum(leverage, 1 - 1e-9)
    expected[used] = (expected[used] - leverage * pairs.shift[now.chosen]) / (1 - leverage)
    doubt[used] /= 1 - leverage
    miss, doubt = pairs.shift - expected[pairs.own], doubt[pairs.own]
    close, far = (normal_density(miss, doubt + v) for v in _close_and_far(pairs, now.scatter))
    close, far = (1 - _STRAY_SHARE) * close, _STRAY_SHARE * far + 1e-100
    odds = favour * pairs.odds(now.chosen) * _is_plausible(now.drift, pairs.place)[pairs.own]
    share = _matched_share(pairs, now.chosen)[pairs.own]
    chosen = pairs.best_of_each((close + far) * odds * share / (1 - share) - 1)
    return chosen, far[chosen] / (close + far)[chosen]
