"""A fit as the tables that users read, with its doubts flagged."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from alignment.nmr.baseline import Mask
from alignment.nmr.identification import FALSE_DISCOVERY_RATE, matched_shares
from alignment.nmr.objective import ShiftSearch
from alignment.nmr.targets import Patch
from alignment.nmr.unknowns import explained, unknown_signals
from sweeps.plugin import Floats

if TYPE_CHECKING:
    from alignment.nmr.fitting import Fit

_SIGMAS = 3  # times the noise: the usual definition of a detection limit
_TUKEY_FENCE = 1.5  # interquartile ranges above the third quartile


@dataclass(frozen=True, eq=False)
class Findings:
    """One spectrum's rows of each table, and each identified metabolite's curve for the figure."""

    concentrations: pd.DataFrame
    shifts: pd.DataFrame
    fit: pd.DataFrame
    quality: pd.DataFrame
    unknowns: pd.DataFrame
    curves: dict[str, Patch]


def findings(
    search: ShiftSearch, fit: Fit, *, hidden: Collection[str], fixed: Collection[str], unit: float
) -> Findings:
    """`hidden` targets were fitted but not asked for. `unit` is the reference's concentration."""
    targets, spectrum = search.targets, search.targets.spectrum
    names = np.array(targets.names, object)
    heights = (fit.signatures * spectrum.usable).max(axis=1)
    seen = np.isin(np.arange(len(names)), targets.target_of)
    limits = _SIGMAS * spectrum.noise / np.where(heights > 0, heights, np.nan)
    matched = matched_shares(spectrum, fit.signatures)
    verdicts = fit.verdicts
    identified = (fit.amounts > limits) & (verdicts.q_values <= FALSE_DISCOVERY_RATE)
    identified &= ~verdicts.ambiguous

    counted = identified[targets.target_of] & (fit.windows > 0)
    at_bound = counted & fit.at_bound
    suspect = counted & _unusual(fit.updates, counted)
    flags = {
        "fixed": np.isin(names, list(fixed)),
        "out_of_range": ~seen,
        "at_bound": np.bincount(targets.target_of, at_bound, len(names)) > 0,
        "single_peak": verdicts.on_one_singlet & (fit.amounts > 0),
        "ambiguous": verdicts.ambiguous,
    }
    concentrations = {
        "metabolite": names,
        "concentration": unit * np.where(seen | flags["fixed"], fit.amounts, np.nan),
        "uncertainty": unit * fit.uncertainties,
        "detection_limit": unit * limits,
        "identified": identified,
        "matched_peaks": matched,
        "flags": [" ".join(f for f in flags if flags[f][row]) for row in range(len(names))],
        "q_value": np.where(seen, verdicts.q_values, np.nan),
        "ambiguous_with": ["; ".join(rivals) for rivals in verdicts.rivals],
    }
    present = fit.amounts[targets.target_of] > 0
    shifts = {
        "metabolite": names[targets.target_of],
        "protons": targets.protons,
        "library_ppm": targets.ppm,
        "fitted_ppm": np.where(present, targets.ppm + fit.moves, np.nan),
        "shift": np.where(present, fit.moves - fit.offset, np.nan),
        "window": fit.windows,
        "extra_width_hz": np.where(present, fit.widths, np.nan),
        "update_share": fit.updates,
        "at_bound": at_bound,
        "suspect_updates": suspect,
    }
    traces = {
        "observed": spectrum.values,
        "fitted": fit.fitted,
        "baseline": fit.baseline,
        "residual": spectrum.values - fit.fitted,
    }
    table = {name: spectrum.unit * values[spectrum.usable] for name, values in traces.items()}
    quality = {
        "frequency": spectrum.frequency,
        "reference_ppm": -spectrum.correction,
        "line_width_hz": spectrum.width,
        "noise": spectrum.unit * spectrum.noise,
        "offset": fit.offset,
        "explained": explained(spectrum, fit.fitted, fit.baseline),
    }
    unknowns = unknown_signals(spectrum, fit.fitted, fit.baseline)
    unknowns["area"] *= unit

    def frame(columns: dict) -> pd.DataFrame:
        rows = pd.DataFrame({"spectrum": spectrum.name, **columns})
        return rows[~rows["metabolite"].isin(hidden)] if "metabolite" in rows else rows

    curves = {
        name: _nonzero_part(spectrum.unit * amount * row[spectrum.usable])
        for name, amount, row, shown in zip(
            names, fit.amounts, fit.signatures, identified, strict=True
        )
        if shown
    }
    return Findings(
        frame(concentrations),
        frame(shifts),
        frame({"ppm": spectrum.ppm[spectrum.usable], **table}),
        frame({name: [value] for name, value in quality.items()}),
        frame(dict(unknowns)),
        curves,
    )


def _unusual(updates: Floats, counted: Mask) -> Mask:
    """Shifts that never changed, or far more often than the others (Tukey's fence)."""
    if not counted.any():
        return counted
    low, high = np.quantile(updates[counted], [0.25, 0.75])
    return (updates == 0) | (updates > high + _TUKEY_FENCE * (high - low))


def _nonzero_part(values: Floats) -> Patch:
    first, last = np.flatnonzero(values)[[0, -1]]
    return Patch(int(first), values[first : last + 1].astype(np.float32))
