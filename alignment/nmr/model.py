"""The whole spectrum as a smooth function of one vector, for the polish."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.interpolate import BSpline

from alignment.nmr import reference
from alignment.nmr.line_shape import Canvas, LineShape
from alignment.nmr.spins import Integers
from alignment.nmr.targets import Part, Patch, Targets
from alignment.readers.nmr.phase import Complexes
from sweeps.plugin import Floats

KNOT_PPM = 0.08  # between the baseline's knots; closer ones would follow multiplets
# Multiplets affect each other so little that their distances may be rounded to this.
_DISTANCE_PPM = 0.02
_KEPT_SIMULATIONS = 200
_TAIL_WIDTHS = 60  # this far out a line has under a ten-thousandth of its height
_SPLITTING_HZ = 30.0  # how far a group's lines lie from its shift


class Layout(NamedTuple):
    """Where each kind of parameter stands in the vector. The reference ends the first three."""

    amounts: Integers  # per target
    moves: Integers  # per group, in ppm from the library
    widths: Integers  # per multiplet: its Lorentzian width in Hz
    shape: Integers  # the fields of LineShape; its width is what those above are drawn towards
    tilt: Integers  # the phase's slope, in radians per ppm
    satellites: Integers
    baseline: Integers  # B-spline coefficients


class _Simulation:
    """A spin system at given moves, as Fourier transforms that are made when first needed."""

    def __init__(self, targets: Targets, canvas: Canvas, part: Part, moves: Floats) -> None:
        self.targets, self.canvas, self.part = targets, canvas, part
        places = [(targets.ppm + moves[:-1])[targets.multiplets[m]] for m in part.multiplets]
        middles = [targets.point((ppm.min() + ppm.max()) / 2) for ppm in places]
        self.starts = np.array(middles) - canvas.size // 2
        self.lines = targets.lines(part, moves)
        self._made: dict[tuple, Complexes] = {}

    def transform(self, groups: Integers, by: int | None = None) -> Complexes:
        """The lines of some groups of one multiplet, each weighted by how fast it follows `by`."""
        if (key := (groups.tobytes(), by)) not in self._made:
            targets, lines = self.targets, self.lines
            own = (lines.group == groups[:, None]).any(axis=0)
            intensity = lines.intensity[own]
            if by is not None:
                intensity = intensity * (lines.slopes[own] @ (self.part.group_of_site == by))
            start = self.starts[targets.multiplet_of[groups[0]] - self.part.multiplets[0]]
            self._made[key] = self.canvas.lines(targets.hertz(lines.ppm[own], start), intensity)
        return self._made[key]


_Placed = tuple[_Simulation, list[int], Complexes]


class Model:
    """Exactly simulated multiplets, each with its own width, on a spline."""

    def __init__(self, targets: Targets, window: float) -> None:
        """The groups of a multiplet may move apart by twice `window` ppm, besides any drift."""
        spectrum, self.targets = targets.spectrum, targets
        ppm = spectrum.ppm
        widest = max(
            np.ptp(targets.ppm[groups]) + np.ptp(targets.drifts[groups], axis=0).max()
            for groups in targets.multiplets
        )
        span = (widest + 2 * window) * spectrum.frequency + 2 * _TAIL_WIDTHS * spectrum.width
        self.canvas = Canvas(span + 2 * _SPLITTING_HZ, targets.canvas.step, spectrum.width)
        intervals = int(np.ceil((ppm[-1] - ppm[0]) / KNOT_PPM + 1e-6))
        knots = ppm[0] + KNOT_PPM * np.arange(-3, intervals + 4)
        self.knots = knots[2:-2]
        self.spline = BSpline.design_matrix(ppm, knots, 3).tocsc()
        self._bumps = [
            Patch(int(self.spline.indices[first]), self.spline.data[first:last])
            if first < last
            else Patch(0, np.zeros(0))
            for first, last in zip(self.spline.indptr, self.spline.indptr[1:], strict=False)
        ]
        counts = [len(items) + 1 for items in (targets.names, targets.ppm, targets.multiplets)]
        counts += [len(LineShape._fields), 1, 1, len(self.knots)]
        self.size = sum(counts)
        self.at = Layout(*np.split(np.arange(self.size), np.cumsum(counts)[:-1]))
        self._centres = np.array(
            [targets.ppm[groups].mean() for groups in targets.multiplets] + [0]
        )
        self._reference_start = targets.point(0.0) - self.canvas.size // 2
        self._sliding = -2j * np.pi * targets.spectrum.frequency * self.canvas.seconds  # per ppm
        self._simulations: dict[tuple[Part, bytes], _Simulation] = {}
        self._shared: tuple[bytes, Complexes] = b"", self._sliding
        # Most changes of the vector leave most parts as they were.
        at = self.at
        common = np.concatenate([at.moves[-1:], at.shape, at.tilt])
        self._inputs = {
            part: np.concatenate(
                [common, at.widths[part.multiplets]]
                + [at.moves[targets.multiplets[m]] for m in part.multiplets]
            )
            for part in targets.parts
        }
        self._latest: dict[Part, tuple[bytes, _Placed]] = {}

    def _simulated(self, vector: Floats, part: Part) -> _Placed:
        """A simulation with the vector's spacings, and each multiplet's first point and decay."""
        key = vector[self._inputs[part]].tobytes()
        if part not in self._latest or self._latest[part][0] != key:
            self._latest[part] = key, self._simulate(vector, part)
        return self._latest[part][1]

    def _simulate(self, vector: Floats, part: Part) -> _Placed:
        """Simulating is the dearest step, and a multiplet that moves as a whole needs none."""
        moves, members = (
            vector[self.at.moves],
            [self.targets.multiplets[m] for m in part.multiplets],
        )
        leads = moves[[groups[0] for groups in members]]
        slides = leads - np.rint((leads - leads[0]) / _DISTANCE_PPM) * _DISTANCE_PPM
        for groups, slide in zip(members, slides, strict=True):
            moves[groups] = np.round(moves[groups] - slide, 12) + 0.0
        key = part, moves[np.concatenate(members)].tobytes()
        known = self._simulations
        if key not in known:
            known[key] = _Simulation(self.targets, self.canvas, part, moves)
        known[key] = known.pop(key)  # the last used is the last to go
        if len(known) > _KEPT_SIMULATIONS:
            del known[next(iter(known))]
        step = self.targets.spectrum.step
        points = np.rint(slides / step).astype(int)
        decays = self._decays(vector, part.multiplets, slides - points * step)
        return known[key], (known[key].starts + points).tolist(), decays

    def _decays(self, vector: Floats, multiplets: list[int], slides: Floats) -> Complexes:
        at, seconds = self.at, self.canvas.seconds
        if (key := vector[at.shape].tobytes()) != self._shared[0]:
            self._shared = key, self._shared_shape(vector).decay(seconds)
        # Shifts count from the reference, so everything follows it.
        rates = np.pi * vector[at.widths[multiplets]]
        rates = rates + 2j * np.pi * self.targets.spectrum.frequency * (
            slides + vector[at.moves[-1]]
        )
        # The seconds are evenly spaced, and a running product is much quicker than exp.
        decays = np.repeat(np.exp(-rates * seconds[1])[:, None], len(seconds), axis=1)
        decays[:, 0] = np.exp(1j * vector[at.tilt] * self._centres[multiplets])
        return np.cumprod(decays, axis=1) * self._shared[1]

    def _shared_shape(self, vector: Floats) -> LineShape:
        return LineShape(0.0, *vector[self.at.shape[1:]])

    def _reference(self, vector: Floats) -> tuple[Complexes, Complexes]:
        """Its transform, and the derivative of that by the satellites' share."""
        hertz = self.targets.hertz(np.zeros(1), self._reference_start)
        singlet = self.canvas.lines(hertz, np.array([reference.PROTONS]))
        singlet *= self._decays(vector, [-1], np.zeros(1))[0]
        turning = 2 * np.pi * reference.SATELLITES_HZ[0] * self.canvas.seconds
        splitting = singlet * (np.cos(turning) - 1)
        return singlet + vector[self.at.satellites] * splitting, splitting

    def transforms(
        self, vector: Floats, part: Part, pieces: list[Integers]
    ) -> Iterator[tuple[int, Complexes]]:
        """The first point and the transform, at unit amount, of sets of one multiplet's groups."""
        simulation, starts, decays = self._simulated(vector, part)
        for groups in pieces:
            own = self.targets.multiplet_of[groups[0]] - part.multiplets[0]
            yield starts[own], simulation.transform(groups) * decays[own]

    def add(self, vector: Floats, part: Part, curve: Floats, amount: float) -> None:
        """Add so much of the part to the curve."""
        members = [self.targets.multiplets[multiplet] for multiplet in part.multiplets]
        starts, transforms = zip(*self.transforms(vector, part, members), strict=True)
        for start, values in zip(starts, self.canvas.draw(np.array(transforms)), strict=True):
            Patch(start, values).add_to(curve, amount)

    def signatures(self, vector: Floats) -> Floats:
        """A row per target: its spectrum at unit amount."""
        rows = np.zeros((len(self.targets.names), self.spline.shape[0]))
        for part in self.targets.parts:
            self.add(vector, part, rows[part.target], 1.0)
        return rows

    def baseline(self, vector: Floats) -> Floats:
        return self.spline @ vector[self.at.baseline]

    def spectrum(self, vector: Floats) -> Floats:
        curve, amounts = self.baseline(vector), vector[self.at.amounts]
        for part in self.targets.parts:
            if amounts[part.target] > 0:
                self.add(vector, part, curve, amounts[part.target])
        singlet = self.canvas.draw(self._reference(vector)[0])
        Patch(self._reference_start, singlet).add_to(curve, amounts[-1])
        return curve

    def derivatives(self, vector: Floats) -> list[tuple[int, Patch]]:
        """The Jacobian as (parameter, patch); the patches of one parameter add up.

        Absent targets are left out. So is the effect of a move on intensities, which may cost the
        polish a step but never a worse fit, as each step is judged exactly.
        """
        at, canvas = self.at, self.canvas
        pieces = list(zip(at.baseline.tolist(), self._bumps, strict=True))
        turned, tilted = np.zeros((2, self.spline.shape[0]))
        peaks = np.zeros(len(tilted) * canvas.fineness)

        def add(
            target: int, multiplet: int, start: int, whole: Complexes, more: dict[int, Complexes]
        ) -> None:
            amount = vector[at.amounts[target]]
            changes = {at.widths[multiplet]: -np.pi * canvas.seconds * whole} | more
            drawn = canvas.draw_finely(np.array([whole, 1j * whole, *changes.values()]))
            own, by_phase, *rows = drawn[:, :: canvas.fineness]
            pieces.append((at.amounts[target], Patch(start, own)))
            Patch(start * canvas.fineness, drawn[0]).add_to(peaks, amount)
            Patch(start, by_phase).add_to(turned, amount)
            Patch(start, by_phase).add_to(tilted, amount * self._centres[multiplet])
            for index, row in zip(changes, rows, strict=True):
                pieces.append((index, Patch(start, amount * row)))

        for part in self.targets.parts:
            if vector[at.amounts[part.target]] > 0:
                simulation, starts, decays = self._simulated(vector, part)
                for multiplet, start, decay in zip(part.multiplets, starts, decays, strict=True):
                    groups, sliding = self.targets.multiplets[multiplet], decay * self._sliding
                    by_move = {
                        at.moves[group]: sliding * simulation.transform(groups, group)
                        for group in groups
                    }
                    add(
                        part.target, multiplet, start, simulation.transform(groups) * decay, by_move
                    )
        singlet, by_satellites = self._reference(vector)
        add(-1, -1, self._reference_start, singlet, {at.satellites[0]: by_satellites})
        shared = self._by_shared(vector, peaks) | {at.shape[2]: turned, at.tilt[0]: tilted}
        return pieces + [(index, Patch(0, row)) for index, row in shared.items()]

    def _by_shared(self, vector: Floats, peaks: Floats) -> dict[int, Floats]:
        """What all lines share is a convolution, so its derivatives are filters of their sum."""
        spectrum, shape = self.targets.spectrum, self._shared_shape(vector)
        fineness = self.canvas.fineness
        size = fft.next_fast_len(len(peaks) + self.canvas.size, real=True)
        seconds = fft.rfftfreq(size, self.canvas.step / fineness)
        sliding = -2j * np.pi * spectrum.frequency * seconds
        filters = np.vstack([shape.relative_gradient(seconds)[1:], sliding])
        rows = fft.irfft(fft.rfft(peaks, size) * filters, size)[:, : len(peaks) : fineness]
        return dict(zip([*self.at.shape[1:], self.at.moves[-1]], rows, strict=True))
