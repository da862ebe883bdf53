"""The `peak_fit` problem: the RMSE of Valdés's model with a fixed number of peaks."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import Field, model_validator

from alignment.peak_fitting import model, substitute
from alignment.peak_fitting.model import MAX_PEAKS
from alignment.peak_fitting.resampling import on_even_grid
from alignment.readers import Signal, read_signal
from sweeps.plugin import Curve, DataFile, Floats, InputError, Objective, Picture, Problem, bounds

if TYPE_CHECKING:
    from sweeps.compiled import Kernel

_MEASURED_PEAKS = 20


class PeakFit(Problem):
    """Fit a quadratic baseline and asymmetric Gaussian peaks to a signal; the fitness is the RMSE.

    The genes are the baseline's a, b and c, then the position, amplitude, σ left and σ right of
    each peak. With bounds derived from the data, the baseline is a·u² + b·u + c for u from -1 to 1
    along the axis; with given bounds, and with the paper's, u is the axis itself.
    """

    kind = "peak_fit"

    file: DataFile | None = Field(
        None, description="The signal. Default: a synthetic spectrum like the paper's."
    )
    channel: str | None = Field(None, description="The column or detector, if there are several.")
    mz: float | None = Field(
        None, gt=0, description="The ion to extract from an LC-MS run. Default: the total."
    )
    peaks: int | None = Field(
        None,
        ge=1,
        le=MAX_PEAKS,
        description="Number of peaks. Default: as many as the bounds describe, or are detected.",
    )
    lower: tuple[float, ...] | None = Field(
        None,
        description="One bound per gene. Default: from the detected peaks, or the paper's Table 3 "
        "for the synthetic spectrum.",
    )
    upper: tuple[float, ...] | None = Field(None, description="Given together with `lower`.")
    constrained: bool = Field(True, description="If false, the bounds only say where to start.")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.file is None and (self.channel is not None or self.mz is not None):
            raise ValueError("channel and mz choose from a file; give file too")
        if (self.lower is None) != (self.upper is None):
            raise ValueError("give both lower and upper, or neither")
        if self.lower is not None and self.upper is not None:
            genes = len(self.lower)
            if genes < 7 or genes % 4 != 3:
                raise ValueError(
                    f"lower has {genes} values; give 3 for the baseline and 4 for each peak"
                )
            bounds(self.lower, self.upper, 3 + 4 * self.peaks if self.peaks else genes)
        return self

    def _stated_count(self) -> int | None:
        if self.lower is not None:
            return len(self.lower) // 4
        return self.peaks or (substitute.PEAKS if self.file is None else None)

    def effective(self) -> dict[str, Any]:
        return super().effective() | {"peaks": self._stated_count()}

    def load(self) -> PeakObjective:
        if self.file is None:
            signal = substitute.substitute_spectrum()
        else:
            signal = read_signal(self.file, channel=self.channel, mz=self.mz)
        x, y = on_even_grid(signal.axis, signal.values)
        count, origin, scale = self._stated_count(), 0.0, 1.0
        if self.lower is not None and self.upper is not None:
            lower, upper = np.array(self.lower), np.array(self.upper)
        elif self.file is None and count == substitute.PEAKS:
            lower, upper = substitute.LOWER, substitute.UPPER
        else:
            lower, upper = self._derive_bounds(x, y, count)
            origin, scale = (x[0] + x[-1]) / 2, (x[-1] - x[0]) / 2
        if len(lower) > len(x):
            raise InputError(
                f"{self.file or 'the synthetic spectrum'}: {len(x)} points cannot determine the "
                f"{len(lower)} parameters of {len(lower) // 4} peaks"
            )
        even = Signal(signal.name, x, y, signal.axis_name)
        return PeakObjective(even, lower, upper, self.constrained, origin, scale)

    def _derive_bounds(self, x: Floats, y: Floats, count: int | None) -> tuple[Floats, Floats]:
        # Imported here because SciPy's signal package takes a second to load.
        from alignment.peak_fitting.bounds import derive_bounds
        from alignment.peak_fitting.detection import detect

        detected = detect(x, y)
        if count is None and not 0 < len(detected) <= MAX_PEAKS:
            raise InputError(
                f"{self.file}: {len(detected) or 'no'} peaks stand out from the noise; "
                "set peaks to the number to fit"
            )
        return derive_bounds(x, y, detected, count or len(detected))


class PeakObjective(Objective):
    """`x` and `y` are the points fitted; the baseline's variable is (x - origin) / scale."""

    def __init__(
        self,
        signal: Signal,
        lower: Floats,
        upper: Floats,
        constrained: bool,
        origin: float,
        scale: float,
    ) -> None:
        super().__init__(lower, upper, constrained=constrained)
        self.x, self.y, self.axis_name = signal.axis, signal.values, signal.axis_name
        self.origin, self.scale = origin, scale

    def kernel(self) -> Kernel:
        from alignment.peak_fitting.rmse_kernel import rmse_kernel

        return rmse_kernel(self.x, self.y, self.dimension, origin=self.origin, scale=self.scale)

    def measures(self, genome: Floats) -> dict[str, float]:
        peaks = _by_position(genome)[:_MEASURED_PEAKS]
        return {f"area_{number}": model.area(peak) for number, peak in enumerate(peaks, 1)}

    def picture(self, genome: Floats) -> Picture:
        x, peaks = self.x, _by_position(genome)
        baseline = model.spectrum(x, genome[:3], origin=self.origin, scale=self.scale)
        curves = [
            Curve("observed", x, self.y, "points"),
            Curve("fitted", x, baseline + model.sum_of_peaks(x, peaks)),
            Curve("baseline", x, baseline, "dashed"),
        ]
        for number, peak in enumerate(peaks, 1):
            single = model.peak_curve(x, peak)
            seen = np.abs(single) >= 1e-3 * np.abs(single).max()
            curves.append(Curve(f"peak {number}", x[seen], (baseline + single)[seen], "dashed"))
        return Picture(self.axis_name, "intensity", curves)


def _by_position(genome: Floats) -> Floats:
    peaks = genome[3:].reshape(-1, model.PLAIN)
    return peaks[np.argsort(peaks[:, model.POSITION], kind="stable")]
