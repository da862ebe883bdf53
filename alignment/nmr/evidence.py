"""How strongly a spectrum speaks for a target, at its own shifts and at wrong ones.

A *cluster* is groups so strongly coupled that they can only slide together. A *score* is the log of
how much likelier the spectrum is with the target than without, all else held. It is averaged over
where each cluster may lie, so a wide window earns nothing, and taken at the best amount and drift.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from alignment.nmr.evidence_kernel import best_sums, likelihood_ratios
from alignment.nmr.polish import Polish
from alignment.nmr.spins import Integers
from alignment.nmr.targets import TALL, Part, Patch, cut
from sweeps.plugin import Floats

PLAUSIBLE = 4.0  # the least score of a target worth fitting; noise alone stays below it
CONVINCING = 30.0  # more than one perfect singlet can score

# Groups nearer than this, a few couplings, change each other's pattern as they move.
_STRONG_HZ = 25.0
_BROAD_WIDTHS = 3.0  # what is broader says nothing: humps and baselines would match any multiplet
_MARGIN_HZ = 9.0  # takes in the next line, if a match is only part of a multiplet
_SEGMENT_WIDTHS = 3.0  # each such stretch has its own variance, so an overlap spoils only its own
_FINEST_WIDTHS = 0.28  # the longest step between the places tried
_HEADROOM = 1.15  # for the grids of places and amounts
_AMOUNT_STEP = 1.2  # the factor between the amounts tried; a finer grid costs time in proportion
_AMOUNT_RANGE = 1e4  # the most by which the largest amount tried exceeds the least
_CENTRE_PPM = 0.003  # between the centres of the windows that are scored
_DRIFT_PRIOR = -3.0  # the log of the odds that a compound has left the library's pH
# Decoys stay this near, to meet the same crowding, yet have hundreds of ways to be placed. A lone
# cluster needs more room for that, so the reach is the second figure over the number of clusters.
_DECOY_PPM = 0.25, 0.9
_MARGIN = 1.5  # the amounts tried run from a little above the noise to a little above what fits
# Fitted over likeliest amount, within which the polish closes the gap.
_LEAST_RATIO, _MOST_RATIO = 0.6, 1.6
_METHYL = 3  # protons; two such groups are rarely coupled, so each slides alone
_BLUR_REACH = 3  # in deviations of the blur, beyond which it has 0.3 % of its weight
_UNSEEN = 1e6  # times the noise: the doubt of a blanked point, which then says nothing
_ROOM_ERRORS = 2  # errors of the fit, and noise levels, by which a pattern may top what is left


class Cluster(NamedTuple):
    groups: Integers
    start: int
    patterns: Floats  # at unit amount; a row per fraction of a point by which it is moved
    details: Floats  # the same without what is broad
    fitted: Floats  # as the fit draws it, and that without what is broad


def clusters(polish: Polish, vector: Floats, target: int) -> Iterator[Cluster]:
    """The target's clusters as `vector` has them.

    The patterns have the width of most lines: one fitted to a chance match would beat its decoys.
    """
    at = polish.model.at
    present = vector[at.amounts[polish.search.targets.target_of]] > 0
    widths = vector[at.widths[polish.search.targets.multiplet_of]]
    usual = np.median(widths[present]) if present.any() else vector[at.shape[0]]
    targets, spectrum = polish.search.targets, polish.spectrum
    canvas = polish.model.canvas
    phases = int(np.ceil(canvas.step / (_FINEST_WIDTHS * spectrum.width)))
    turns = np.exp(-2j * np.pi * canvas.step / phases * np.outer(range(phases), canvas.seconds))
    broad = np.exp(-2 * (np.pi * _BROAD_WIDTHS * spectrum.width * canvas.seconds) ** 2)
    filters = np.array([turns, turns * (1 - broad)])
    margin = round(max(_MARGIN_HZ, 2 * spectrum.width) / canvas.step)
    for part in (part for part in targets.parts if part.target == target):
        pieces = _strongly_coupled(polish, vector, part)
        transforms = polish.model.transforms(vector, part, pieces)
        for groups, (start, transform) in zip(pieces, transforms, strict=True):
            narrowing = np.exp(np.pi * (widths[groups[0]] - usual) * canvas.seconds)
            patterns, details = canvas.draw(transform * narrowing * filters)
            fitted = canvas.draw(transform * filters[:, 0])
            tall = np.flatnonzero(patterns[0] >= TALL * patterns[0].max())
            kept = slice(max(tall[0] - margin, 0), tall[-1] + margin + 1)
            drawn = (rows[:, kept].copy() for rows in (patterns, details, fitted))
            yield Cluster(groups, start + kept.start, *drawn)


def _strongly_coupled(polish: Polish, vector: Floats, part: Part) -> list[Integers]:
    targets, pieces = polish.search.targets, []
    ppm = targets.ppm + vector[polish.model.at.moves[:-1]]
    for multiplet in part.multiplets:
        groups = targets.multiplets[multiplet]
        groups = groups[np.argsort(ppm[groups])]
        weak = np.diff(ppm[groups]) * polish.spectrum.frequency > _STRONG_HZ
        weak |= np.minimum(*(targets.protons[g] for g in (groups[1:], groups[:-1]))) >= _METHYL
        pieces += np.split(groups, np.flatnonzero(weak) + 1)
    return pieces


class _Track(NamedTuple):
    """One cluster's likelihood ratios; rows are places and columns amounts."""

    ratios: Floats
    prior: Floats  # over the places of one window
    scores: Floats  # the log of the ratio averaged over a window, for every few places
    home: int  # the row of `scores` whose window is centred on the library's shift
    first: float  # the move, in ppm from where the cluster is, of the first place


class Evidence:
    """One target against what the others leave unexplained.

    `residual` belongs to `vector`, and `peaks` is the spectrum above that vector's baseline. What
    the others leave within the share `error` of their height is no evidence. With `decoys`, the
    surroundings are scored too. `window` widens the polish's windows.
    """

    def __init__(
        self,
        polish: Polish,
        target: int,
        vector: Floats,
        residual: Floats,
        peaks: Floats,
        error: float,
        *,
        decoys: bool = False,
        window: float = 0.0,
    ) -> None:
        self.polish, self.target, self.vector = polish, target, vector
        self.clusters = list(clusters(polish, vector, target))
        self._residual, self._peaks, self._window = residual, peaks, window
        self._error = error
        self._fitted = vector[polish.model.at.amounts[target]]
        self._step = polish.spectrum.step / len(self.clusters[0].patterns)
        self._stride = max(1, round(_CENTRE_PPM / self._step))
        spacing = self._stride * self._step
        reach = max(_DECOY_PPM[0], _DECOY_PPM[1] / len(self.clusters)) if decoys else 0.0
        self._reach = round(reach / spacing)
        places, own = polish.places[target], polish.groups[target]
        drifts = [places[:, np.searchsorted(own, c.groups)].mean(axis=1) for c in self.clusters]
        self._steps = np.rint(np.column_stack(drifts) / spacing).astype(np.int64)
        self._priors = np.where(np.arange(len(places)) > 0, _DRIFT_PRIOR, 0.0)

        self._amounts = self._amount_grid()
        self._tracks = list(map(self._track, self.clusters, self._steps.T))
        scores = np.array(
            [t.scores[t.home + steps] for t, steps in zip(self._tracks, self._steps.T, strict=True)]
        )
        total = scores.sum(axis=0) + self._priors[:, None]
        self._best = np.unravel_index(total.argmax(), total.shape)
        self.score, self.amount = float(total[self._best]), float(self._amounts[self._best[1]])
        self.cluster_scores: Floats = scores[:, self._best[0], self._best[1]]

    def _amount_grid(self) -> Floats:
        height = max(cluster.patterns.max() for cluster in self.clusters)
        tallest = (self._residual * self.polish.misfit.usable).max(initial=0)
        highest = _MARGIN * (tallest / height + self._fitted)
        lowest = max(_MARGIN * self.polish.misfit.noise / height, highest / _AMOUNT_RANGE)
        count = 1 + np.log(max(highest / lowest, 1)) / np.log(_AMOUNT_STEP)
        return lowest * _AMOUNT_STEP ** np.arange(count)

    def _track(self, cluster: Cluster, steps: Integers) -> _Track:
        polish, phases = self.polish, len(cluster.patterns)
        window = max(polish.windows[cluster.groups].max(), self._window)
        half = int(window / self._step)
        prior = np.exp(-(np.linspace(-1, 1, 2 * half + 1) ** 2))
        away = self.vector[polish.model.at.moves[cluster.groups]].mean() - polish.offset
        home, above = self._reach - steps.min(), self._reach + steps.max()
        first = -round(away / self._step) - home * self._stride - half
        count = (home + above) * self._stride + len(prior)
        point, skipped = divmod(first, phases)
        stop = point + (skipped + count) // phases + cluster.patterns.shape[1]
        points_per_width = polish.spectrum.width / polish.model.canvas.step
        ratios = likelihood_ratios(
            *self._surroundings(cluster, cluster.start + point, cluster.start + stop),
            *(cluster.patterns, cluster.details),
            max(2, round(_SEGMENT_WIDTHS * points_per_width)),
            (polish.misfit.noise**2, polish.misfit.summed_noise**2),
            self._amounts,
        )[skipped : skipped + count]
        windows = sliding_window_view(ratios, len(prior), axis=0)[:: self._stride]
        scores = np.log(windows @ (prior / prior.sum()) + 1e-300)
        return _Track(ratios, prior, scores, home, first * self._step)

    def _surroundings(self, cluster: Cluster, start: int, stop: int) -> tuple[Floats, ...]:
        """What the cluster is to explain: its detail, that detail's variance, and its height."""
        misfit = self.polish.misfit
        blur = _BROAD_WIDTHS * self.polish.spectrum.width / self.polish.model.canvas.step
        pad = round(_BLUR_REACH * blur)
        usable, rest, others = (
            cut(values, start - pad, stop + pad)
            for values in (misfit.usable, self._residual, self._peaks)
        )
        both = np.array([rest, others - rest]) * usable
        detail = both - ndimage.gaussian_filter1d(both, blur, truncate=_BLUR_REACH)
        for rows, own in zip((both, detail), cluster.fitted, strict=True):
            for row, sign in zip(rows, (1, -1), strict=True):
                Patch(cluster.start - start + pad, own).add_to(row, sign * self._fitted)
        unseen = _UNSEEN * misfit.noise * (1 - usable)
        doubt = (self._error * detail[1]) ** 2 + unseen**2
        room = _HEADROOM * np.maximum(both[0], 0) + _ROOM_ERRORS * self._error * np.abs(both[1])
        return tuple(
            v[pad:-pad] for v in (detail[0], doubt, room + _ROOM_ERRORS * misfit.noise + unseen)
        )

    def placed(self) -> Floats:
        """The vector with the target at its likeliest amount and moves."""
        at, (place, column), vector = self.polish.model.at, self._best, self.vector.copy()
        vector[at.amounts[self.target]] = self.amount
        for cluster, track, step in zip(
            self.clusters, self._tracks, self._steps[place], strict=True
        ):
            first = (track.home + step) * self._stride
            likeliest = (track.prior * track.ratios[first:, column][: len(track.prior)]).argmax()
            vector[at.moves[cluster.groups]] += track.first + (first + likeliest) * self._step
        return vector

    def is_in_place(self) -> bool:
        """Whether the target already lies within the polish's reach of its likeliest place."""
        at, spectrum, placed = self.polish.model.at, self.polish.spectrum, self.placed()
        hertz = np.abs(placed - self.vector)[at.moves].max() * spectrum.frequency
        return bool(
            hertz < spectrum.width / 2 and _LEAST_RATIO < self._fitted / self.amount < _MOST_RATIO
        )

    def against_decoys(self, rng: np.random.Generator, count: int) -> tuple[float, Floats]:
        """The target's p-value, and the shares of decoys that are plausible and convincing.

        A decoy has the same clusters, with each one's window moved at random.
        """
        lengths = np.array([len(track.scores) for track in self._tracks])
        homes = np.cumsum(lengths) - lengths + [track.home for track in self._tracks]
        moves = rng.integers(-self._reach, self._reach + 1, (1 + count, len(homes)))
        moves[0] = 0  # the target itself
        tracks = np.vstack([track.scores for track in self._tracks])
        scores = best_sums(tracks, homes + moves, self._steps, self._priors)
        # Small peaks are many and tall ones few, so of two equal matches the taller is the rarer.
        height = max(cluster.patterns.max() for cluster in self.clusters)
        tallness = np.log1p(self._amounts * height / self.polish.misfit.noise)
        merits = np.where(scores >= PLAUSIBLE, scores * tallness, 0).max(axis=1)
        better = moves[1:][merits[1:] >= merits[0]]
        # Decoys that find the target's own peaks again are one placing, however many there are.
        windows = np.array([len(track.prior) for track in self._tracks]) / self._stride
        gaps = np.abs(better[:, None] + self._steps - self._steps[self._best[0]])
        own = (gaps <= windows).all(axis=2).any(axis=1).sum()
        one_placing = count * np.prod(windows / (2 * self._reach + 1))
        as_good = 1 + len(better) - own + min(own, one_placing)
        p_value = as_good / (1 + count) if merits[0] else 1.0
        passing = scores[1:].max(axis=1)[:, None] >= [PLAUSIBLE, CONVINCING]
        return float(p_value), passing.mean(axis=0)
