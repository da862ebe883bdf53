"""Jumps that the polish cannot make by itself, judged by its own measure of fit."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from alignment.nmr.polish import Polish
from alignment.nmr.spins import Floats, Integers
from alignment.nmr.targets import Part, Patch, cut

_MARGIN_WIDTHS = 6
_STRONG_HZ = 25.0
_FRACTIONS = (1, 0.6, 0.35, 0.15, 0.05)


def rescan(polish: Polish) -> None:
    """Offer each target other places and amounts, with all others held."""
    residual = polish.residual(polish.vector)
    for target in np.unique(polish.search.targets.target_of):
        if polish.upper[polish.model.at.amounts[target]] > 0:
            scan = _Scan(polish, target, residual)
            scan.slide()
            polish.vector, residual = scan.vector, scan.residual


class _Scan:
    def __init__(self, polish: Polish, target: int, residual: Floats) -> None:
        self.polish, self.model, self.targets = polish, polish.model, polish.search.targets
        self.vector, self.residual = polish.vector, residual
        self.amount, self.moves = self.model.at.amounts[target], self.model.at.moves
        self.parts = [part for part in self.targets.parts if part.target == target]
        self.decays = {part: self.model.decays(self.vector, part.multiplets) for part in self.parts}
        self.rest = residual + self._drawn(self.vector)
        self.cost = polish.misfit.cost(residual)
        self.margin = _MARGIN_WIDTHS * polish.spectrum.width / polish.spectrum.frequency

    def _drawn(self, vector: Floats) -> Floats:
        drawn = np.zeros(len(self.residual))
        for part in self.parts:
            for patch in self.model.multiplets(vector, part, self.decays[part]):
                patch.add_to(drawn, vector[self.amount])
        return drawn

    def _offer(self, vector: Floats) -> None:
        vector = np.clip(vector, self.polish.lower, self.polish.upper)
        residual = self.rest - self._drawn(vector)
        if (cost := self.polish.misfit.cost(residual)) < self.cost:
            self.vector, self.residual, self.cost = vector, residual, cost

    def _clusters(self, part: Part) -> Iterator[tuple[int, Integers]]:
        """Groups so close that their lines cannot be moved apart without a new simulation."""
        ppm = self.targets.ppm + self.vector[self.moves[:-1]]
        for number, multiplet in enumerate(part.multiplets):
            groups = self.targets.multiplets[multiplet]
            groups = groups[np.argsort(ppm[groups])]
            weak = np.diff(ppm[groups]) * self.polish.spectrum.frequency > _STRONG_HZ
            weak |= np.minimum(*(self.targets.protons[g] for g in (groups[1:], groups[:-1]))) >= 3
            yield from ((number, cluster) for cluster in np.split(groups, np.flatnonzero(weak) + 1))

    def _pieces(self) -> Iterator[tuple[Integers, Patch, Integers]]:
        """Each cluster's parameters, its pattern, and the whole points by which it may slide."""
        targets, canvas, moves = self.targets, self.targets.canvas, self.vector[self.moves]
        for part in self.parts:
            lines = targets.lines(part, moves)
            for number, groups in self._clusters(part):
                own, centre = (
                    np.isin(lines.group, groups),
                    (targets.ppm + moves[:-1])[groups].mean(),
                )
                start = targets.point(centre) - canvas.size // 2
                transform = canvas.lines(targets.hertz(lines.ppm[own], start), lines.intensity[own])
                patch = Patch(start, canvas.draw(transform * self.decays[part][number]))
                at, step = self.moves[groups], self.polish.spectrum.step
                down = int((self.vector - self.polish.lower)[at].min() / step)
                up = int((self.polish.upper - self.vector)[at].min() / step)
                yield at, targets.trimmed(patch, centre, self.margin), np.arange(-down, up + 1)

    def slide(self) -> None:
        """For several amounts, slide each cluster to where it lowers the cost most."""
        pieces, start = list(self._pieces()), self.vector
        misfit, amounts = self.polish.misfit, [start[self.amount]]
        if self.polish.lower[self.amount] < self.polish.upper[self.amount]:
            fits = [
                (_windows(self.rest, patch, slides) @ patch.values).max() / (patch.values**2).sum()
                for _, patch, slides in pieces
            ]
            amounts += [*fits, *(np.median(fits) * fraction for fraction in _FRACTIONS)]
        tried: list[float] = []
        for amount in amounts:
            if amount <= 0 or any(0.85 < amount / other < 1.18 for other in tried):
                continue
            tried.append(amount)
            vector, residual = start.copy(), self.rest.copy()
            vector[self.amount] = amount
            for _, patch, _ in pieces:
                patch.add_to(residual, -amount)
            for at, patch, slides in pieces:
                patch.add_to(residual, amount)
                left, usable = (_windows(v, patch, slides) for v in (residual, misfit.usable))
                variance = _windows(misfit.variance, patch, slides) + (1 - usable)
                before, after = (
                    variance + misfit.local_mean(r**2) for r in (left, left - amount * patch.values)
                )
                best = slides[(usable * np.log(np.abs(after / before))).sum(axis=1).argmin()]
                vector[at] += best * self.polish.spectrum.step
                Patch(patch.start + best, patch.values).add_to(residual, -amount)
            self._offer(vector)


def _windows(values: Floats, patch: Patch, slides: Integers) -> Floats:
    """What lies under the patch after each slide, a row each."""
    stretch = cut(values, patch.start + slides[0], patch.stop + slides[-1])
    return sliding_window_view(stretch, len(patch.values))
