"""The search for shifts as an objective for `sweeps`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from alignment.nmr.tables import Tables
from alignment.nmr.targets import PAPER_MARGIN, Targets
from sweeps.plugin import Curve, Floats, Objective, Picture

if TYPE_CHECKING:
    from sweeps.compiled import Kernel

_MARGIN_WIDTHS = 8  # if that is more than the paper's margin; a Lorentzian is down to 0.4 % there


class ShiftSearch(Objective):
    """One gene per group: its shift in ppm beyond `offset`, rounded to whole points.

    Amounts are concentrations as multiples of the reference's. `fixed` is NaN where one is free.
    Fitness is the distance of the fit from the spectrum, as a share of the spectrum's length.
    """

    def __init__(
        self,
        targets: Targets,
        *,
        offset: float,
        windows: Floats,
        fixed: Floats,
        functional: bool,
        truth: Floats | None = None,
    ) -> None:
        super().__init__(-windows, windows)
        spectrum = targets.spectrum
        self.targets, self.offset, self.fixed, self.truth = targets, offset, fixed, truth
        self._functional = functional
        margin = max(PAPER_MARGIN, _MARGIN_WIDTHS * spectrum.width / spectrum.frequency)
        self.patterns = targets.patterns(np.full(len(windows), offset), margin)
        reach = np.floor(windows / spectrum.step + 1e-9).astype(int)
        self.tables = Tables(spectrum.corrected, self.patterns, reach, targets.target_of)

    def kernel(self) -> Kernel:
        from alignment.nmr.fit_kernel import bind

        scale = 1 / max(float(np.linalg.norm(self.tables.observed)), 1e-100)
        step = self.targets.spectrum.step
        return bind(self.tables, self.fixed, step=step, scale=scale, functional=self._functional)

    def initial_population(self, rng: np.random.Generator, size: int) -> Floats:
        """Random shifts, and one genome without any, so that no run ends worse than plain TP."""
        genomes = super().initial_population(rng, size)
        genomes[0] = 0.0
        return genomes

    def solve(self, genome: Floats) -> tuple[Floats, Floats]:
        """The amounts that fit best with these shifts, and the shifts as they were rounded."""
        from alignment.nmr.fit_kernel import AMOUNTS, POSITIONS

        kernel = self.kernel()
        kernel.evaluate(genome)
        points = kernel.arrays[POSITIONS] - self.tables.reach
        return kernel.arrays[AMOUNTS], points * self.targets.spectrum.step

    def signatures(self, shifts: Floats) -> Floats:
        """A row per target: its spectrum at unit amount (the paper's R)."""
        spectrum = self.targets.spectrum
        rows = np.zeros((len(self.fixed), len(spectrum.ppm)))
        for target, patch, shift in zip(self.targets.target_of, self.patterns, shifts, strict=True):
            patch._replace(start=patch.start + round(shift / spectrum.step)).add_to(rows[target])
        return rows

    def measures(self, genome: Floats) -> dict[str, float]:
        if self.truth is None:
            return {}
        present = self.truth > 0
        errors = np.abs(self.solve(genome)[0][present] / self.truth[present] - 1)
        return {"median_relative_error": float(np.median(errors))} if present.any() else {}

    def picture(self, genome: Floats) -> Picture:
        spectrum = self.targets.spectrum
        amounts, shifts = self.solve(genome)
        fitted = amounts @ self.signatures(shifts)
        span = np.flatnonzero(fitted)
        shown = slice(span[0], span[-1] + 1) if len(span) else slice(None)
        ppm = spectrum.ppm[shown]
        curves = [
            Curve("spectrum", ppm, spectrum.corrected[shown]),
            Curve("fit", ppm, fitted[shown]),
        ]
        return Picture("chemical shift (ppm)", "intensity (reference protons per Hz)", curves)
