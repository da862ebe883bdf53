"""What `align` returns and writes."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from alignment.warping.runs import Run
from alignment.warping.warp import Fit, Matches, Warp
from sweeps.plugin import Floats, InputError, suggest


@dataclass(frozen=True, eq=False)
class Alignment:
    """What `alignment.align` returns: the tables of `evosweep align`, as DataFrames.

        result = alignment.align(sorted(Path("samples").glob("*-run-*.csv")), features=True)
        print(result.summary(), result.features)

    Attributes:
        reference: The name of the sample whose time axis the others were put on.
        aligned: That axis, and a column for each sample's signal on it.
        warps: Each sample's `time`, `aligned_time` and `uncertainty`.
        quality: A row per sample: its likeness to the reference, and whether it is `flagged`.
        matches: The peaks that were paired with the reference's.
        features: A row per peak, with its area in each sample. None unless asked for.
        filled: Which of those areas were integrated where no peak was found. None likewise.
        methods: With `method="all"`, each method's own result. `quality` then has every
            method's rows, and the other tables are the default method's.
    """

    reference: str
    aligned: pd.DataFrame = field(repr=False)
    warps: pd.DataFrame = field(repr=False)
    quality: pd.DataFrame = field(repr=False)
    methods: dict[str, Alignment] = field(default_factory=dict, repr=False)
    matches: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    features: pd.DataFrame | None = field(default=None, repr=False)
    filled: pd.DataFrame | None = field(default=None, repr=False)

    def aligned_time(self, sample: str, time: ArrayLike) -> Floats:
        """Where times of a sample lie on the reference's axis.

        table["aligned_time"] = result.aligned_time("b", table["time"])
        """
        rows = self.warps[self.warps["sample"] == sample]
        if rows.empty:
            hint = suggest(sample, self.quality["sample"].unique().tolist())
            raise InputError(f"no sample is named {sample}; {hint[:300]}")
        return Warp(rows["time"].to_numpy(), rows["aligned_time"].to_numpy())(time)

    def summary(self) -> pd.DataFrame:
        """What the command prints: a row for each sample, or for each of several methods."""
        rows = self.quality[self.quality["sample"] != self.reference]
        if not self.methods:
            shown = ["correlation_before", "correlation_after", "wcc_before", "wcc_after"]
            return rows[["sample", *shown, "max_shift", "note"]].reset_index(drop=True)
        measures = ["correlation", "rmse", "wcc"]
        if "spectral_cosine_after" in rows:
            measures.append("spectral_cosine")
        by_method = rows.groupby("method", sort=False)
        table = by_method[[f"{name}_after" for name in measures]].mean().set_axis(measures, axis=1)
        table["peak_area_change"] = by_method["peak_area_change"].median()
        table[["flagged", "seconds"]] = self.quality.groupby("method")[["flagged", "seconds"]].sum()
        before = {"method": "unaligned"} | {m: rows[f"{m}_before"].mean() for m in measures}
        before |= {"peak_area_change": 0.0, "flagged": 0, "seconds": 0.0}
        return pd.concat([pd.DataFrame([before]), table.reset_index()], ignore_index=True)


def one_method(
    method: str, reference: Run, runs: list[Run], outcomes: list[tuple[Fit, dict[str, float]]]
) -> Alignment:
    """`outcomes` holds each run's fit and its measures."""
    names, axis_name = [run.name for run in runs], reference.axis_name
    while axis_name in names:
        axis_name += "_"
    aligned, warps, matches, rows = {axis_name: reference.time}, [], [], []
    for run, (fit, measures) in zip(runs, outcomes, strict=True):
        aligned[run.name] = fit.warp.resample(run.time, run.values, reference.time)
        time = run.given_times
        doubt = fit.uncertainty_at(time, run.time)
        warps.append({"time": time, "aligned_time": fit.warp(time), "uncertainty": doubt})
        matches.append(_match_rows(fit))
        verdict = {"flagged": fit.failed, "note": fit.note}
        rows.append({"sample": run.name, "method": method} | measures | verdict)
    matched = _stacked(names, matches)
    if matched["mz"].isna().all():
        del matched["mz"]
    tables = pd.DataFrame(aligned), _stacked(names, warps), pd.DataFrame(rows)
    return Alignment(reference.name, *tables, matches=matched)


def _match_rows(fit: Fit) -> dict[str, Floats]:
    peaks = fit.matches or Matches(*np.empty((3, 0)))
    aligned_time = fit.warp(peaks.time)
    columns = {
        "mz": np.full(len(peaks.time), np.nan) if peaks.mz is None else peaks.mz,
        "time": peaks.time,
        "aligned_time": aligned_time,
        "reference_time": peaks.reference_time,
        "residual": aligned_time - peaks.reference_time,
        "height": peaks.height,
    }
    return {name: values[peaks.time.argsort()] for name, values in columns.items()}


def _stacked(names: list[str], parts: list[dict[str, Floats]]) -> pd.DataFrame:
    samples = np.repeat(np.array(names, object), [len(part["time"]) for part in parts])
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return pd.DataFrame({"sample": samples} | columns)


def side_by_side(methods: dict[str, Alignment]) -> Alignment:
    quality = pd.concat([result.quality for result in methods.values()], ignore_index=True)
    return replace(next(iter(methods.values())), quality=quality, methods=methods)
