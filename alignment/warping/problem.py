"""The `warp` problem of a study."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from alignment.warping.settings import USUAL_SHIFT
from sweeps.plugin import DataFile, InputError, Objective, Problem

if TYPE_CHECKING:
    from alignment.warping.runs import Run

_USUAL_DISTORTION = (0.01, 1.1, 0.003)  # the last row of Schwartz's figure 25
_MOST_BASIS_VALUES = 10_000_000
_HEADROOM = 1.5  # times the true warp's largest shift, so that it lies well within the bounds


class WarpProblem(Problem):
    """Find the warp that lays a sample on a reference.

    sweeps.minimize({"kind": "warp", "reference": "a.csv", "sample": "b.csv"}, "de")
    """

    kind = "warp"

    reference: DataFile | None = Field(
        None, description="The reference run. Default: a synthetic run of 600 scans in 6 minutes."
    )
    reference_channel: str | None = Field(None, description="Its column or channel.")
    sample: DataFile | None = Field(
        None, description="The run to align. Default: the reference under `distortion`."
    )
    sample_channel: str | None = Field(
        None, description="Its column or channel; without `sample`, one of the reference's file."
    )
    distortion: tuple[float, ...] | None = Field(
        None,
        min_length=2,
        max_length=6,
        description="The true warp's coefficients, highest power first, with the run scaled to "
        "6 minutes. Default without a sample: [0.01, 1.1, 0.003].",
    )
    genes: Literal["displacements", "coefficients"] = Field(
        "displacements", description="Shifts at knots, or Schwartz's unbounded coefficients."
    )
    degree: int = Field(2, ge=1, le=5, description="Of the polynomial, or of the spline's pieces.")
    knots: int | None = Field(
        None, ge=2, le=100, description="Evenly spaced. Default: `degree` + 1, a polynomial."
    )
    max_shift: float | None = Field(
        None,
        gt=0,
        description="The bound on a displacement, in the axis's unit. Default: 30 % of the run, "
        "or 1.5 times a larger distortion.",
    )
    measure: Literal["rmse", "correlation", "wcc"] = Field(
        "rmse", description="The fitness: RMSE, 1 − correlation or 1 − WCC."
    )
    ions: int | None = Field(
        None, ge=1, le=2000, description="Compare this many of the strongest ions, not the total."
    )
    marker_mz: float | None = Field(
        None, gt=0, description="Scale by this ion's height, not each trace by its maximum."
    )
    saturation: float | None = Field(
        None, description="The intensity at which a detector saturates."
    )
    keep: Literal["unsaturated", "saturated"] = Field(
        "unsaturated", description="The intensities that `saturation` leaves in."
    )

    @property
    def _is_pair(self) -> bool:
        return self.sample is not None or self.sample_channel is not None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.reference is None and (self._is_pair or self.reference_channel):
            raise ValueError("a sample or a channel needs a reference file")
        if self._is_pair and self.distortion is not None:
            raise ValueError("give a sample or a distortion, not both")
        return self

    def inapplicable(self) -> set[str]:
        unused = {"knots", "max_shift"} if self.genes == "coefficients" else set()
        return unused | ({"keep"} if self.saturation is None else set())

    def effective(self) -> dict[str, Any]:
        values = super().effective()
        if self.genes == "displacements":
            values["knots"] = self.knots or self.degree + 1
        if not self._is_pair:
            values["distortion"] = self.distortion or _USUAL_DISTORTION
        return values

    def load(self) -> Objective:
        from alignment.warping import objective, runs, scaling, synthetic, traces
        from alignment.warping.ions import Ions

        if self.reference is None:
            base = runs.Run("the synthetic run", *synthetic.thesis_chromatogram(), "minutes")
        else:
            base = _one_run(self.reference, self.reference_channel, "reference_channel")
        ions = (
            None
            if self.ions is None or base.spectra is None
            else Ions.of(base.spectra, most=self.ions)
        )

        def prepare(run: Run) -> traces.Traces:
            if self.ions is not None and run.spectra is None:
                raise InputError(f"{run.label}: ions was given, but the run has no mass spectra")
            return scaling.prepared(
                run, saturation=self.saturation, keep=self.keep, marker_mz=self.marker_mz, ions=ions
            )

        reference, values = prepare(base), self.effective()
        truth, reach = None, USUAL_SHIFT * reference.span
        if self._is_pair:
            other = _one_run(self.sample or Path(base.file), self.sample_channel, "sample_channel")
            runs.check_overlap(other, base)
            sample = prepare(other)
        else:
            time, distortion = reference.time, np.array(values["distortion"])
            truth = objective.Coefficients(reference, len(distortion) - 1)(distortion, time)
            inside = np.mean((truth >= time[0]) & (truth <= time[-1]))
            if not (np.diff(truth).min() > objective.LEAST_SLOPE * reference.step and inside > 0.5):
                raise InputError(
                    f"distortion {distortion.tolist()} must keep a slope above "
                    f"{objective.LEAST_SLOPE}, and more than half of the scans within the run"
                )
            sample = traces.Traces(time, traces.interpolate_rows(truth, time, reference.values))
            reach = max(reach, _HEADROOM * np.abs(truth - time).max())
        genes: objective.Genes = objective.Coefficients(sample, self.degree)
        if self.genes == "displacements":
            if values["knots"] * len(sample.time) > _MOST_BASIS_VALUES:
                raise InputError(f"knots times scans must be at most {_MOST_BASIS_VALUES:,}")
            reach = self.max_shift or reach
            genes = objective.Displacements(sample, self.degree, values["knots"], reach)
        return objective.WarpObjective(
            sample, reference, genes, self.measure, truth, base.axis_name
        )


def _one_run(path: Path, channel: str | None, key: str) -> Run:
    from alignment.warping.runs import read_runs

    runs = read_runs(path, channel)
    if len(runs) > 1:
        names = ", ".join(run.name for run in runs[:8]) + (", ..." if len(runs) > 8 else "")
        raise InputError(f"{path}: holds {len(runs)} signals; choose with {key}: {names}")
    return runs[0]
