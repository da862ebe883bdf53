"""Jumps that the polish cannot make by itself: other places, and targets that leave or return."""

import itertools
from collections.abc import Iterable

import numpy as np

from alignment.nmr.evidence import PLAUSIBLE, Evidence, clusters
from alignment.nmr.polish import Polish
from alignment.nmr.targets import cut
from sweeps.plugin import Floats

_GOOD_FIT = 0.04  # the residual under a target, as a share of it
_TALL = 50  # noise levels; on such peaks the residual is the model's error and not noise
_FIT_ERRORS = 0.01, 0.05  # the least and the most error that is assumed of the fit
_SCRAPS = 0.3  # of a target's likeliest amount
_MOST_EVICTIONS = 5  # of the targets that overshoot most; each costs a search for its neighbours
_TOLERATED_OVERSHOOT = 0.02  # the share of a target's area that lies above the spectrum
_SIMPLE = 0.8  # the share of a target's protons in its largest group
_NEIGHBOUR_HZ = 4.0  # about half a coupling: how far beyond its window a group's lines reach
_CLEAR = 5  # times the noise, from which a pattern's misfit can be judged
_MAIN_PEAK = 0.3  # of its tallest; only there can a target be on another's peaks
_BAD_FIT = 3  # times `_GOOD_FIT`, from which other spacings are worth simulating
_PLACES_IN_A_WINDOW = (0.22, 0.5, 0.78)  # for each group of a pair; the polish goes on from there


class Trial:
    """A copy of the polish's vector with its residual, changed one target at a time."""

    def __init__(self, polish: Polish) -> None:
        self.polish, self.at, self.vector = polish, polish.model.at, polish.vector
        self.residual = polish.residual(self.vector)
        self.peaks = polish.spectrum.values - polish.model.baseline(self.vector)
        fitted = (self.peaks - self.residual) * polish.misfit.usable
        tall = fitted > _TALL * polish.misfit.noise
        error = np.median(np.abs(self.residual[tall]) / fitted[tall]) if tall.any() else 0.0
        self.error = float(np.clip(error, *_FIT_ERRORS))

    def amount(self, target: int) -> float:
        return float(self.vector[self.at.amounts[target]])

    def is_free(self, target: int) -> bool:
        return bool(np.isnan(self.polish.search.fixed[target]))

    def evidence(self, target: int, *, decoys: bool = False, window: float = 0.0) -> Evidence:
        state = self.vector, self.residual, self.peaks, self.error
        return Evidence(self.polish, target, *state, decoys=decoys, window=window)

    def curve(self, target: int, vector: Floats) -> Floats:
        curve, amount = np.zeros(len(self.residual)), vector[self.at.amounts[target]]
        for part in self.polish.search.targets.parts:
            if part.target == target and amount > 0:
                self.polish.model.add(vector, part, curve, amount)
        return curve

    def remove(self, target: int) -> None:
        """Take a target out, and forget spacings that may have been fitted to another's peaks."""
        if self.is_free(target):
            self.residual = self.residual + self.curve(target, self.vector)
            self.vector = self.vector.copy()
            self.vector[self.at.amounts[target]] = 0.0
            self.vector[self.at.moves[self.polish.groups[target]]] = self.polish.offset

    def restore(self, target: int, earlier: Floats) -> None:
        """Give an absent target the amount, moves and widths that it had."""
        groups, self.vector = self.polish.groups[target], self.vector.copy()
        multiplets = self.polish.search.targets.multiplet_of[groups]
        own = [self.at.amounts[target], *self.at.moves[groups], *self.at.widths[multiplets]]
        self.vector[own] = earlier[own]
        self.residual = self.residual - self.curve(target, self.vector)

    def offer(self, target: int, vectors: Iterable[Floats]) -> None:
        """Take the best of these placings of one target, if the misfit prefers it."""
        misfit, rest = self.polish.misfit, self.residual + self.curve(target, self.vector)
        cost = misfit.cost(self.residual) if self.amount(target) else np.inf
        for vector in vectors:
            if not self.is_free(target):
                vector[self.at.amounts[target]] = self.amount(target)
            self.polish.confine(vector, target)
            residual = rest - self.curve(target, vector)
            if (new_cost := misfit.cost(residual)) < cost:
                self.vector, self.residual, cost = vector, residual, new_cost

    def place(self, target: int, *, strict: bool = True) -> float:
        """Move the target to its likeliest place, and give its score. `strict` may remove it."""
        if not (self.is_free(target) or self.amount(target)):
            return 0.0
        evidence = self.evidence(target)
        if evidence.score >= PLAUSIBLE and 0 < self.amount(target) < _SCRAPS * evidence.amount:
            # It has been fitted to scraps, and its spacings with it: the library's may be better.
            self.remove(target)
            evidence = max(evidence, self.evidence(target), key=lambda each: each.score)
        if evidence.score < PLAUSIBLE:
            if strict:
                self.remove(target)
        elif not evidence.is_in_place():
            self.offer(target, [evidence.placed()])
        return evidence.score


def in_sight(polish: Polish) -> list[int]:
    return [target for target, groups in enumerate(polish.groups) if len(groups)]


def settle(polish: Polish) -> Floats:
    """Offer each target its likeliest place, and give the scores.

    None leaves, as a low score may still be the fault of a neighbour.
    """
    trial, scores = Trial(polish), np.zeros(len(polish.groups))
    for target in sorted(in_sight(polish), key=lambda target: -trial.amount(target)):
        scores[target] = trial.place(target, strict=False)
    polish.vector = trial.vector
    return scores


def rescan(polish: Polish) -> None:
    """Remove the targets that are not plausible, and then offer each its likeliest place.

    The best supported choose first, and those of one main group last, as they fit any peak.
    """
    trial, simple = Trial(polish), _simple(polish)
    scores = {}
    for target in in_sight(polish):
        evidence = trial.evidence(target) if trial.amount(target) else None
        if evidence is None or evidence.score < PLAUSIBLE or not evidence.is_in_place():
            scores[target] = evidence.score if evidence else 0.0
    for target, score in scores.items():
        if score < PLAUSIBLE:
            trial.remove(target)
    for target in sorted(scores, key=lambda target: (target in simple, -scores[target])):
        trial.place(target)
    polish.vector = trial.vector


def _simple(polish: Polish) -> list[int]:
    targets = polish.search.targets
    protons = np.bincount(targets.target_of, targets.protons)[targets.target_of]
    return targets.target_of[targets.protons > _SIMPLE * protons].tolist()


def regroup(polish: Polish) -> None:
    """Offer strongly coupled groups that fit badly a grid of other spacings."""
    trial, noise = Trial(polish), polish.spectrum.noise
    for target in np.flatnonzero(polish.amounts > 0).tolist():
        for groups, start, _, _, fitted in list(clusters(polish, trial.vector, target)):
            own = trial.amount(target) * fitted[0]
            missed = np.abs(cut(trial.residual, start, start + len(own))) - noise
            if (
                own.max() < _CLEAR * noise
                or np.clip(missed, 0, own).sum() < _BAD_FIT * _GOOD_FIT * own.sum()
            ):
                continue
            for pair in itertools.pairwise(trial.at.moves[groups]):
                both, vectors = (
                    list(pair),
                    np.tile(trial.vector, (len(_PLACES_IN_A_WINDOW) ** 2, 1)),
                )
                shares = np.array(list(itertools.product(_PLACES_IN_A_WINDOW, repeat=2)))
                vectors[:, both] = polish.lower[both] + (polish.upper - polish.lower)[both] * shares
                trial.offer(target, vectors)
    polish.vector = trial.vector


def evict(polish: Polish) -> None:
    """Let its neighbours take the peaks of each doubtful target, and keep what is better.

    A target on another's peaks cannot leave while the other is away, as with the doublets of
    lactate and threonine. One with little more than one group is doubtful even if it fits well:
    isobutyrate fits one of valine's doublets.
    """
    trial, misfit, targets = Trial(polish), polish.misfit, polish.search.targets
    curves = np.array([trial.curve(target, trial.vector) for target in range(len(targets.names))])
    clear = np.where(curves > _CLEAR * polish.spectrum.noise, curves, 0) * misfit.usable
    overshoot = np.minimum(clear, np.maximum(-trial.residual, 0)).sum(axis=1) / (
        clear.sum(axis=1) + 1e-99
    )
    worst = np.argsort(-overshoot, kind="stable")[:_MOST_EVICTIONS]
    for target in dict.fromkeys(
        [*worst[overshoot[worst] > _TOLERATED_OVERSHOOT], *_simple(polish)]
    ):
        if not clear[target].any() or not trial.is_free(target):
            continue
        peaks = polish.spectrum.ppm[curves[target] > _MAIN_PEAK * curves[target].max()]
        centres = polish.lower[trial.at.moves[:-1]] + polish.windows
        gaps = np.abs((targets.ppm + centres)[:, None] - peaks).min(axis=1)
        near = gaps < polish.windows + _NEIGHBOUR_HZ / polish.spectrum.frequency
        before = trial.vector, trial.residual
        trial.remove(target)
        for other in np.append(np.setdiff1d(targets.target_of[near], target), target):
            trial.place(other)
        if misfit.cost(trial.residual) >= misfit.cost(before[1]):
            trial.vector, trial.residual = before
    polish.vector = trial.vector
