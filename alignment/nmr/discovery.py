"""Which targets are there: each one's score against its decoys', and a false discovery rate."""

import copy
from dataclasses import dataclass

import numpy as np
from scipy import signal

from alignment.nmr.baseline import Mask
from alignment.nmr.evidence import CONVINCING, PLAUSIBLE, Evidence
from alignment.nmr.identification import FALSE_DISCOVERY_RATE
from alignment.nmr.polish import Polish
from alignment.nmr.rescan import Trial, in_sight
from alignment.nmr.targets import DEFAULT_WINDOW
from alignment.nmr.unknowns import clear_points, unknown_peaks
from sweeps.plugin import Floats

UNKNOWN = "unknown signals"

_DECOYS = 2000  # per target, so that one compound among a hundred can reach the rate
_CERTAIN = 0.01  # targets with such a q-value add nothing to the false discoveries of the rest
# A true compound of several clusters beats nearly all its decoys, which a lone singlet cannot. So
# one that barely passes is mostly false, and its q-value is at least this many times its p-value.
_SEVERAL_CLUSTERS = 2.0
_WORTH_NAMING = 0.2  # the largest p-value of an ambiguous singlet that stays in the fit
# A region is crowded if this share of the default windows near a singlet hold another peak.
_CROWDED, _NEIGHBOURHOOD_PPM = 0.6, 0.4
_TINY = 0.03  # of the singlet's height; a peak that towers over the crowd is not one of it
_HOST = 2.0  # real multiplets differ from the library's by less than the inverse of this
_DISPLACED = 0.05  # of the unexplained area; a crowded spectrum has small relatives of most targets
_FAR_PPM = 0.2  # about as far as a CH moves when the carboxylate beside it takes a proton
_OWN_PEAK = 0.05  # of a pattern's height: the prominence from which a line is a second peak
_CROWD_PLACES = 201  # in the neighbourhood, which puts several in each window


@dataclass(frozen=True, eq=False)
class Verdicts:
    """An entry per target."""

    scores: Floats
    p_values: Floats
    q_values: Floats
    on_one_singlet: Mask
    rivals: list[list[str]]  # what else a singlet may be

    @property
    def ambiguous(self) -> Mask:
        return np.array([bool(names) for names in self.rivals])


def judge(
    polish: Polish, rng: np.random.Generator, *, steps: int = 0, window: float = 0.0
) -> Verdicts:
    """Test each target against its own clusters at wrong places nearby. `window` widens them.

    A fitted target has had its neighbours make room for it, and hides its peaks from all decoys.
    So the doubtful ones leave first, the rest is fitted again for so many `steps`, and they meet
    the spectrum as their decoys do. Afterwards the polish holds what is identified or ambiguous.
    """
    count, whole = len(polish.groups), Trial(polish)
    scores, p_values, chances = np.zeros(count), np.ones(count), np.zeros((count, 2))
    least = np.zeros(count)
    singlet, rivals = np.zeros(count, bool), [list[str]() for _ in range(count)]
    for target in filter(whole.amount, in_sight(polish)):
        evidence = whole.evidence(target, window=window)
        scores[target] = evidence.score
        if evidence.score >= PLAUSIBLE and (point := _only_singlet(evidence)) is not None:
            singlet[target] = True
            rivals[target] = _rivals(whole, evidence, polish.spectrum.ppm[point])
            rivals[target] += _hosts(whole, evidence, point)
            rivals[target] += [UNKNOWN] if _is_crowded(whole, evidence, point) else []
    waiting = (scores < CONVINCING) & np.isnan(polish.search.fixed)
    polish.vector = np.where(
        np.isin(range(polish.model.size), whole.at.amounts[:-1][waiting]), 0.0, polish.vector
    )
    polish.improve(steps)
    trial, tested = Trial(polish), in_sight(polish)
    while tested:
        for target in tested:
            evidence = trial.evidence(target, decoys=True, window=window)
            p_value, chances[target] = evidence.against_decoys(rng, _DECOYS)
            p_values[target] = p_value if scores[target] >= PLAUSIBLE else 1.0
            if len(evidence.clusters) > 1:
                least[target] = _SEVERAL_CLUSTERS * p_values[target]
        # Few decoys are convincing, so targets that are also get a test among themselves.
        q = np.minimum(
            q_values(p_values, chances[:, 0]),
            q_values(np.where(scores >= CONVINCING, p_values, 1.0), chances[:, 1]),
        ).clip(least.clip(max=1))
        back = waiting & (q <= FALSE_DISCOVERY_RATE)
        for target in np.flatnonzero(back).tolist():
            trial.restore(target, whole.vector)
        # With those back in the fit, their peaks no longer crowd the others.
        waiting &= ~back
        tested = np.flatnonzero(waiting & (scores >= PLAUSIBLE) & back.any()).tolist()
    for target in np.flatnonzero(singlet & (q > FALSE_DISCOVERY_RATE)).tolist():
        rivals[target].append(UNKNOWN)  # the peak is there, but chance might have put it there
    ambiguous = np.array(list(map(bool, rivals))) & (p_values <= _WORTH_NAMING)
    for target in np.flatnonzero(waiting & ambiguous).tolist():
        trial.restore(target, whole.vector)
    for target in np.flatnonzero((q > FALSE_DISCOVERY_RATE) & ~ambiguous).tolist():
        trial.remove(target)
    polish.vector = trial.vector
    rivals = [
        list(dict.fromkeys(names)) if named else []
        for names, named in zip(rivals, ambiguous, strict=True)
    ]
    return Verdicts(scores, p_values, q, singlet, rivals)


def q_values(p_values: Floats, chances: Floats) -> Floats:
    """The least false discovery rate of a list, in order of p-value, that holds each target.

    This is Benjamini and Hochberg's procedure, but for two things that it would overcount. A
    target is never found more often than its decoys are plausible, which is its entry of
    `chances`. And one that a first pass finds certain is not a false discovery. No q-value
    is below its p-value, or a poor match would pass on the strength of the others.
    """
    order = np.argsort(p_values, kind="stable")
    ranked, result = p_values[order], np.ones(len(order))
    for _ in range(2):
        # Each target counts against itself and those before it, whatever the first pass found.
        doubtful = (result[order] > _CERTAIN) | ~np.tri(len(order), k=-1, dtype=bool)
        false = (np.minimum(ranked[:, None], chances[order]) * doubtful).sum(axis=1)
        rates = np.where(ranked < 1, false / np.arange(1, len(order) + 1), 1.0)
        result[order] = np.minimum(np.minimum.accumulate(rates[::-1])[::-1], 1)
    return np.maximum(result, p_values)


def _only_singlet(evidence: Evidence) -> int | None:
    """The point of the one peak on which a target rests, if there is no more."""
    scores = evidence.cluster_scores
    cluster = evidence.clusters[scores.argmax()]
    pattern = cluster.patterns[0]
    peaks = signal.find_peaks(pattern, prominence=_OWN_PEAK * pattern.max())[0]
    if (scores >= PLAUSIBLE).sum() > 1 or len(peaks) != 1:
        return None
    return int(np.clip(cluster.start + peaks[0], 0, len(evidence.polish.spectrum.ppm) - 1))


def _is_crowded(trial: Trial, evidence: Evidence, point: int) -> bool:
    """Whether most windows near a singlet hold an unexplained peak that is not tiny beside it."""
    spectrum, cluster = trial.polish.spectrum, evidence.clusters[evidence.cluster_scores.argmax()]
    tops = unknown_peaks(spectrum, trial.residual, trial.peaks - trial.residual)
    height = trial.amount(evidence.target) * cluster.fitted[0].max()
    others = spectrum.ppm[tops[trial.residual[tops] > _TINY * height]] - spectrum.ppm[point]
    places = np.linspace(-_NEIGHBOURHOOD_PPM, _NEIGHBOURHOOD_PPM, _CROWD_PLACES)
    gaps = np.abs(places[:, None] - others).min(axis=1, initial=np.inf)
    return bool(np.mean(gaps <= DEFAULT_WINDOW) > _CROWDED)


def _rivals(trial: Trial, evidence: Evidence, ppm: float) -> list[str]:
    """The other targets that have a singlet there, and would explain the peak about as well."""
    polish, without, names = trial.polish, copy.copy(trial), []
    targets, spectrum = polish.search.targets, polish.spectrum
    without.remove(evidence.target)
    for part in targets.parts:
        other, group = part.target, part.group_of_site[0]
        if part.system.couplings or other == evidence.target:
            continue
        if trial.amount(other):
            move, reach = polish.moves[group], spectrum.width / spectrum.frequency
        else:
            move, reach = polish.offset, polish.windows[group]
        near = abs(targets.ppm[group] + move - ppm) <= reach
        if near and without.evidence(other).score >= max(PLAUSIBLE, evidence.score - PLAUSIBLE):
            names.append(targets.names[other])
    return names


def _hosts(trial: Trial, evidence: Evidence, point: int) -> list[str]:
    """The targets with a much taller peak in the same place: the singlet may be what they leave."""
    targets, spectrum = trial.polish.search.targets, trial.polish.spectrum
    reach = max(1, round(spectrum.width / 2 / (spectrum.step * spectrum.frequency)))
    around = slice(max(point - reach, 0), point + reach + 1)
    own = trial.curve(evidence.target, trial.vector)[around].max()
    if (trial.peaks - trial.residual)[around].max() < (1 + _HOST) * own:
        return []
    near = np.unique(targets.target_of[np.abs(targets.ppm - spectrum.ppm[point]) < _FAR_PPM])
    curves = {targets.names[other]: trial.curve(other, trial.vector)[around] for other in near}
    return [n for n, c in curves.items() if c.max() > max(_HOST * own, c[0], c[-1])]


def displaced(trial: Trial) -> list[str]:
    """The absent targets that explain much once their windows are wide, the best first."""
    polish, scores = trial.polish, {}
    left = trial.residual * clear_points(polish.spectrum, trial.residual)
    # In such wide windows any singlet finds a match.
    for target in {part.target for part in polish.search.targets.parts if part.system.couplings}:
        if not trial.amount(target):
            evidence = trial.evidence(target, window=_FAR_PPM)
            explains = np.minimum(trial.curve(target, evidence.placed()), left).sum()
            if evidence.score > CONVINCING and explains > _DISPLACED * left.sum():
                scores[polish.search.targets.names[target]] = evidence.score
    return sorted(scores, key=lambda name: -scores[name])
