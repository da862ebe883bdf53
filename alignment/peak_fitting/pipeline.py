"""`alignment.peaks`: from a file to a table of peaks."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from alignment.outputs import File, output_directory, write_outputs
from alignment.peak_fitting.flags import CLIPPED, CUT_OFF, FRONT
from alignment.peak_fitting.ions import resolve_ion
from alignment.peak_fitting.peak import Fit
from alignment.peak_fitting.resolving import refit_as_in_the_paper, resolve
from alignment.peak_fitting.settings import Settings
from alignment.peak_fitting.tables import curve_table, peak_table
from alignment.peak_fitting.traces import Trace, is_file, load_traces
from alignment.spreading import Placement, spread
from sweeps.io import note
from sweeps.plugin import InputError

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from alignment.readers import LcmsRun, Signal

_FILES = "peaks.csv", "fit.csv", "fit.png"
_MOST_NAMED = 5  # places or signals in a note
_FINDINGS = {
    FRONT: "the solvent front is listed, and counts in area_percent; --start leaves it out",
    CLIPPED: "a clipped top makes the area too low",
    CUT_OFF: "the signal ends within a peak, whose area is incomplete",
}


@dataclass(frozen=True)
class PeakTables:
    """`peaks` and `fit` hold peaks.csv and fit.csv, and `rmse` is over all points of the latter.

    alignment.peaks("samples/synthetic-run-1.csv").peaks[["position", "area"]]
    """

    peaks: pd.DataFrame
    fit: pd.DataFrame = field(repr=False)
    rmse: float


def peaks(
    source: File | Signal | list[Signal] | LcmsRun | tuple[ArrayLike, ArrayLike],
    *,
    out: File | None = None,
    peaks: int | None = None,
    model: str = "auto",
    tails: bool = False,
    min_height: float | None = None,
    start: float | None = None,
    end: float | None = None,
    channel: str | None = None,
    mz: float | None = None,
    tolerance: float | None = None,
    threshold: float | None = None,
    seed: int = 0,
    workers: int | None = None,
    address: str | None = None,
    in_process: bool = False,
) -> PeakTables:
    """Resolve a file, what `alignment.read` returned, or `(x, y)` into a baseline and peaks.

        alignment.peaks("run.csv").peaks[["position", "area", "area_error"]]

    The result has the tables `peaks` and `fit` of that `source`. They are written, with a figure,
    only if the directory `out` is given. The other options are those of `evosweep peaks`:

    - `peaks` is their number, and `min_height` the lowest to list; by default the data decide.
    - `model="paper"` fits asymmetric Gaussians on parabolas, with exponential tails if `tails`.
    - `start` and `end` crop the axis, and `channel` chooses a column or detector.
    - In an LC-MS run, `mz` chooses one ion, `tolerance` is the m/z range to each side, and points
      under `threshold` make no elution profile.
    - `seed` is that of the search among overlapping peaks.
    - `workers` or `address` asks for Ray, and `in_process` rules it out.
    """
    settings = Settings(
        peaks, tails, min_height, start, end, channel, mz, tolerance, threshold, seed, model
    )
    traces = load_traces(source, settings)
    if out is not None:
        output_directory(out, names=_FILES, inputs=[str(source)] if is_file(source) else [])
    fits = fit_traces(traces, settings, Placement(workers, address, in_process))
    table, curves = peak_table(traces, fits, tails), curve_table(traces, fits)
    if traces[0].levels is None:
        _note_findings(traces, fits)
    if out is not None:
        from alignment.peak_fitting.figures import draw

        figure = draw([(trace.signal, fit) for trace, fit in zip(traces, fits, strict=True)])
        write_outputs(out, dict(zip(_FILES, (table, curves, figure), strict=True)))
    rmse = np.sqrt(np.mean((curves["observed"] - curves["fitted"]) ** 2))
    return PeakTables(table, curves, float(rmse))


def fit_traces(traces: list[Trace], settings: Settings, where: Placement) -> list[Fit]:
    """Each with only the peaks that are to be listed."""
    fits = []
    for result in spread(
        _fit_trace, settings, traces, where, "fits", warm_up=1 + len(traces) // 50
    ):
        if isinstance(result, InputError):
            raise result
        fits.append(result)
    return fits


def _fit_trace(settings: Settings, trace: Trace) -> Fit | InputError:
    """The error is returned, so that from a worker too it reaches the user as bad input."""
    x, y = (np.array(values, float) for values in (trace.signal.axis, trace.signal.values))
    try:
        if trace.levels is None:
            fit = resolve(
                x, y, count=settings.peaks, min_height=settings.min_height, seed=settings.seed
            )
        else:
            fit = resolve_ion(x, y, *trace.levels)
    except InputError as error:
        return InputError(f"{trace.signal.name}: {error}")
    if settings.model == "paper":
        refit_as_in_the_paper(x, y, fit, settings.tails)
    (first, last), least = trace.within, settings.min_height or 0
    is_listed = [first <= one.position <= last and one.amplitude >= least for one in fit.peaks]
    fit.unlisted = [one for one, listed in zip(fit.peaks, is_listed, strict=True) if not listed]
    fit.peaks = list(compress(fit.peaks, is_listed))
    return fit


def _note_findings(traces: list[Trace], fits: list[Fit]) -> None:
    """One note for each kind of finding, with its places, or with the signals if several."""
    if spikes := sum(fit.spikes for fit in fits):
        note(f"note: spikes of a single point are not fitted; there are {spikes}")
    findings = {
        "the signal dips below its baseline, and areas next to that are uncertain": [
            [f"{start:.5g} to {end:.5g}" for start, end in fit.dips] for fit in fits
        ],
        "a stretch of one constant value is taken for missing data": [
            [f"{start:.5g} to {end:.5g}" for start, end in fit.gaps] for fit in fits
        ],
    }
    for flag, text in _FINDINGS.items():
        findings[text] = [
            [f"{p.position:.5g}" for p in fit.peaks if flag in p.flags] for fit in fits
        ]
    for text, places in findings.items():
        names = list(compress([trace.signal.name for trace in traces], places))
        if named := places[0] if len(fits) == 1 else names:
            more = f" and {len(named) - _MOST_NAMED} more" if len(named) > _MOST_NAMED else ""
            where = ("at " if len(fits) == 1 else "in ") + ", ".join(named[:_MOST_NAMED])
            note(f"note: {text} ({where}{more})")
