"""What `align` returns and writes."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from alignment.warping.runs import Run
from alignment.warping.warp import Fit


@dataclass(frozen=True, eq=False)
class Alignment:
    """The tables of `evosweep align`, as DataFrames.

    With `method="all"`, `aligned` and `warps` are the default method's, `quality` has every
    method's rows, and `methods` holds each method's own result.
    """

    reference: str
    aligned: pd.DataFrame = field(repr=False)
    warps: pd.DataFrame = field(repr=False)
    quality: pd.DataFrame = field(repr=False)
    methods: dict[str, Alignment] = field(default_factory=dict, repr=False)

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
    aligned, aligned_times, rows = {axis_name: reference.time}, [], []
    for run, (fit, measures) in zip(runs, outcomes, strict=True):
        aligned[run.name] = fit.warp.resample(run.time, run.values, reference.time)
        aligned_times.append(fit.warp(run.time))
        verdict = {"flagged": fit.failed, "note": fit.note}
        rows.append({"sample": run.name, "method": method} | measures | verdict)
    warps = {
        "sample": np.repeat(np.array(names, object), [len(run.time) for run in runs]),
        "time": np.concatenate([run.time for run in runs]),
        "aligned_time": np.concatenate(aligned_times),
    }
    return Alignment(reference.name, pd.DataFrame(aligned), pd.DataFrame(warps), pd.DataFrame(rows))


def side_by_side(methods: dict[str, Alignment]) -> Alignment:
    first = next(iter(methods.values()))
    quality = pd.concat([result.quality for result in methods.values()], ignore_index=True)
    return Alignment(first.reference, first.aligned, first.warps, quality, methods)
