"""Metabolites laid out on one spectrum.

A *group* is the protons of one shift, and has one gene. A *multiplet* is the groups of one spin
system that lie so close that their lines mix.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from alignment.nmr import reference
from alignment.nmr.library import MAX_DRIFTS, REFERENCES, Form, Metabolite
from alignment.nmr.line_shape import Canvas
from alignment.nmr.preparation import Prepared
from alignment.nmr.spins import Integers, SpinSystem
from sweeps.plugin import Floats, InputError

_SAME_SHIFT_PPM = 0.002  # sites within about a line's width of each other move as one group
_MIXING_HZ = 70.0  # about ten couplings; groups further apart hardly mix their lines
_REFERENCE_PPM = 0.05  # a group this near 0 is the reference's singlet, which is fitted apart
_DRIFT_STEP_PPM = 0.008  # about half the default window
PAPER_WINDOW = 0.01  # ppm: how far the paper lets a group move
PAPER_MARGIN = 0.02  # ppm to each side of a peak in the paper's ranges: twice that
DEFAULT_WINDOW = 0.015  # the paper's, and half as much again for the error of the offset
TALL = 0.1  # of a pattern's height: what is lower is its lines' feet
# Room beyond the widest multiplet, for its groups' moves and for its lines' tails.
_CANVAS_PPM, _CANVAS_WIDTHS = 1.1, 100


class Lines(NamedTuple):
    ppm: Floats
    intensity: Floats
    group: Integers  # of the site that flips most
    slopes: Floats  # lines × sites


@dataclass(frozen=True, eq=False)
class Part:
    """One spin system of a target. A site that is out of sight has the group -1."""

    target: int
    share: float
    system: SpinSystem
    group_of_site: Integers
    multiplets: list[int]


class _Group(NamedTuple):
    target: int
    ppm: float
    protons: int
    window: float  # its own, if any, in the GA
    slack: float  # its own window about the drift, if any, in the polish
    drifts: Floats  # its furthest move in each direction


class Patch(NamedTuple):
    """Values that begin at point `start` of the spectrum, which may lie beyond its ends."""

    start: int
    values: Floats

    @property
    def stop(self) -> int:
        return self.start + self.values.shape[-1]

    def add_to(self, spectrum: Floats, factor: float = 1.0) -> None:
        start, values = self
        first, last = max(start, 0), min(start + len(values), len(spectrum))
        if first < last:
            inside = values[first - start : last - start]
            spectrum[first:last] += inside if factor == 1 else factor * inside


def cut(values: Floats, start: int, stop: int) -> Floats:
    """A copy of `values[start:stop]`, continued with zeros past either end."""
    result = np.zeros(stop - start)
    Patch(-start, values).add_to(result)
    return result


class Targets:
    """The groups of `metabolites` that `spectrum` can show, as arrays with an entry per group."""

    def __init__(self, metabolites: Sequence[Metabolite], spectrum: Prepared) -> None:
        self.names = [metabolite.name for metabolite in metabolites]
        self.spectrum = spectrum
        self.parts: list[Part] = []
        self.multiplets: list[Integers] = []
        rows: list[_Group] = []
        for target, metabolite in enumerate(metabolites):
            for form in metabolite.forms:
                self._add(target, form, rows)
        if all(self.names[row.target] in REFERENCES for row in rows):
            raise InputError(
                f"{spectrum.label}: no target has protons in the range that is fitted, "
                f"{spectrum.ppm[0]:.2f} to {spectrum.ppm[-1]:.2f} ppm without the water region"
            )
        self.target_of, self.ppm, self.protons, self.own_window, self.slack, self.drifts = map(
            np.array, zip(*rows, strict=True)
        )
        self.multiplet_of = np.zeros(len(rows), int)
        for multiplet, groups in enumerate(self.multiplets):
            self.multiplet_of[groups] = multiplet
        widest = max((np.ptp(self.ppm[groups]) for groups in self.multiplets), default=0.0)
        span = (widest + _CANVAS_PPM) * spectrum.frequency + _CANVAS_WIDTHS * spectrum.width
        self.canvas = Canvas(span, spectrum.step * spectrum.frequency, spectrum.width)

    def _add(self, target: int, form: Form, rows: list[_Group]) -> None:
        drifts = np.zeros((len(form.shifts), MAX_DRIFTS))
        drifts[:, : len(form.drifts)] = np.transpose(form.drifts)
        for sites, system in form.system.connected():
            shifts = np.array(system.shifts)
            windows = np.array(form.windows or [0.0] * len(form.shifts))[sites]
            group_of_site, first = np.full(len(sites), -1), len(rows)
            for same in _chains(shifts, _SAME_SHIFT_PPM):
                if self._in_sight(centre := shifts[same].mean()):
                    group_of_site[same] = len(rows)
                    protons = np.take(system.protons, same).sum()
                    window, drift = windows[same].max(), drifts[sites][same].mean(axis=0)
                    slack = form.slack if form.drifts else window
                    rows.append(_Group(target, centre, protons, window, slack, drift))
            if len(rows) > first:
                centres = np.array([row.ppm for row in rows[first:]])
                chains = _chains(centres, _MIXING_HZ / self.spectrum.frequency)
                numbers = [len(self.multiplets) + n for n in range(len(chains))]
                self.multiplets += [first + chain for chain in chains]
                self.parts.append(Part(target, form.share, system, group_of_site, numbers))

    def _in_sight(self, ppm: float) -> bool:
        point = self.point(ppm)
        usable = self.spectrum.usable
        return abs(ppm) > _REFERENCE_PPM and 0 <= point < len(usable) and bool(usable[point])

    def places(self, target: int) -> Floats:
        """Joint moves of the target's groups, a row each: none, then steps along each drift."""
        drifts = self.drifts[self.target_of == target].T
        steps = np.ceil(np.abs(drifts).max(axis=1, initial=0) / _DRIFT_STEP_PPM).astype(int)
        along = [np.linspace(0, end, n + 1)[1:] for end, n in zip(drifts, steps, strict=True)]
        return np.vstack([np.zeros(drifts.shape[1]), *along])

    def point(self, ppm: float) -> int:
        return round((ppm - self.spectrum.ppm[0]) / self.spectrum.step)

    def hertz(self, ppm: Floats, start: int) -> Floats:
        """Positions as Hz from the point `start`."""
        spectrum = self.spectrum
        return (ppm - spectrum.ppm[0] - start * spectrum.step) * spectrum.frequency

    def lines(self, part: Part, moves: Floats, *, by_multiplet: bool = True) -> Lines:
        """The exact transitions of a unit concentration, with each group moved by `moves` ppm.

        Where states mix, several sites flip at once, and a line may lie far from the one that flips
        most. `by_multiplet` gives it to the nearest multiplet, whose canvas can hold it.
        """
        groups = part.group_of_site
        moved = np.where(groups >= 0, moves[groups], 0.0)
        ppm, intensity, slopes = part.system.transitions(self.spectrum.frequency, moved)
        flips = slopes
        if by_multiplet:
            multiplets = np.where(groups >= 0, self.multiplet_of[groups], -1)
            nearest = np.abs(ppm[:, None] - (moved + part.system.shifts)).argmin(axis=1)
            flips = np.where(multiplets[nearest, None] == multiplets, slopes, -np.inf)
        group = groups[flips.argmax(axis=1)]
        seen = group >= 0
        return Lines(ppm[seen], part.share * intensity[seen], group[seen], slopes[seen])

    def patterns(self, moves: Floats, margin: float) -> list[Patch]:
        """Each group in the reference's line shape, up to `margin` ppm from its lines (eq. 3)."""
        canvas, patches = self.canvas, {}
        decay = self.spectrum.shape.decay(canvas.seconds)
        for part in self.parts:
            # Stored `nmr_profile` runs rely on these patterns as they are.
            lines = self.lines(part, moves, by_multiplet=False)
            for group in np.unique(part.group_of_site[part.group_of_site >= 0]):
                own, centre = lines.group == group, self.ppm[group] + moves[group]
                start = self.point(centre) - canvas.size // 2
                transform = canvas.lines(self.hertz(lines.ppm[own], start), lines.intensity[own])
                whole = Patch(start, canvas.draw(transform * decay))
                patches[group] = self.trimmed(whole, centre, margin)
        return [patches[group] for group in range(len(self.ppm))]

    def reference_singlet(self) -> Floats:
        """The reference as it was measured, along the whole spectrum."""
        canvas, spectrum = self.canvas, self.spectrum
        start = self.point(0.0) - canvas.size // 2
        hertz = self.hertz(np.zeros(1), start) + np.append(0.0, reference.SATELLITES_HZ)
        shares = np.array([1 - spectrum.satellites, *[spectrum.satellites / 2] * 2])
        lines = canvas.lines(hertz, reference.PROTONS * shares)
        return cut(
            canvas.draw(lines * spectrum.shape.decay(canvas.seconds)),
            -start,
            len(spectrum.ppm) - start,
        )

    def trimmed(self, patch: Patch, centre: float, margin: float) -> Patch:
        """The part of a patch within `margin` ppm of its centre or of anything tall."""
        tall = np.flatnonzero(patch.values > TALL * patch.values.max())
        tall = np.append(tall, self.point(centre) - patch.start)
        extra = round(margin / self.spectrum.step)
        first = max(0, int(tall.min()) - extra)
        return Patch(patch.start + first, patch.values[first : tall.max() + extra + 1].copy())


def _chains(values: Floats, gap: float) -> list[Integers]:
    """Indices of the values, in runs whose neighbours are at most `gap` apart."""
    order = np.argsort(values, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(values[order]) > gap) + 1)
