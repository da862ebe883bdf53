"""What the fit leaves: how much, where, and the likely reason."""

import numpy as np
import pandas as pd
from scipy import ndimage, signal

from alignment.nmr.baseline import Mask, lower_envelope
from alignment.nmr.preparation import Prepared
from alignment.nmr.spins import Integers
from alignment.readers.nmr.phase import BADLY_PHASED, share_below_baseline
from sweeps.plugin import Floats

POORLY_EXPLAINED = 0.6  # the share of the peaks' area under which a fit gets a warning

_LISTED = 20
_CLEAR_SIGMAS = 5  # times the noise, which hardly one point in a million reaches by chance
_FIT_ERROR = 0.2  # of a fitted peak; a smaller excess on it is the fit's fault, not a compound
_MULTIPLET_HZ = 10.0  # lines this close are listed as one signal
_SHOULDER = 0.15  # of the tallest line nearby; lesser ones would chain all signals into one
_ABOVE_REFERENCE_PPM = 0.3  # what is left below this is the reference's own misfit
_FOOT_REACH = 4  # in `_MULTIPLET_HZ`, both sides together: a peak must rise from a foot this near


def explained(spectrum: Prepared, fitted: Floats, baseline: Floats) -> float:
    """The share of the area of clear peaks, the reference's apart, that compounds account for.

    Peaks of either sign count, and are also measured from the foot of what the compounds leave, so
    that a spline that bends into them explains nothing.
    """
    left = spectrum.values - (fitted - baseline)
    foot = lower_envelope(left, spectrum.usable, spectrum.step, spectrum.noise)
    foot = np.maximum(foot, spectrum.baseline)  # one sinks under overshoots, one under dispersion
    peaks = np.maximum(np.abs(spectrum.values - baseline), np.abs(spectrum.values - foot))
    clear = clear_points(spectrum, peaks)
    covered = np.abs(spectrum.values - baseline) - np.abs(spectrum.values - fitted)
    return float(max(0, covered[clear].sum() / peaks[clear].sum())) if clear.any() else np.nan


def clear_points(spectrum: Prepared, heights: Floats) -> Mask:
    """Where `heights` stand out from the noise, away from the reference and the water."""
    return _counted(spectrum) & (heights > _CLEAR_SIGMAS * spectrum.noise)


def unknown_peaks(spectrum: Prepared, left: Floats, fitted: Floats) -> Integers:
    """The points of the clear peaks in what is `left` by a fit whose peaks are `fitted`."""
    hertz = spectrum.step * spectrum.frequency
    nearby = ndimage.maximum_filter1d(fitted, 1 + 2 * round(spectrum.width / hertz))
    least = _CLEAR_SIGMAS * spectrum.noise + _FIT_ERROR * np.abs(nearby)
    tops = signal.find_peaks(left, least)[0]
    feet = ndimage.minimum_filter1d(left, 1 + _FOOT_REACH * round(_MULTIPLET_HZ / hertz))[tops]
    tops = tops[_counted(spectrum)[tops] & (left[tops] - feet > least[tops])]
    return tops[signal.peak_prominences(left, tops)[0] > least[tops]]


def unknown_signals(spectrum: Prepared, fitted: Floats, baseline: Floats) -> pd.DataFrame:
    """The largest runs of peaks above the fit. `area` is in protons of the reference's amount."""
    hertz, left = spectrum.step * spectrum.frequency, spectrum.values - fitted
    tops, reach = unknown_peaks(spectrum, left, fitted - baseline), round(_MULTIPLET_HZ / hertz)
    tops = tops[left[tops] > _SHOULDER * ndimage.maximum_filter1d(left, 2 * reach + 1)[tops]]
    rows = []
    for run in np.split(tops, np.flatnonzero(np.diff(tops) > reach) + 1) if len(tops) else ():
        area = left[max(run[0] - reach // 2, 0) : run[-1] + reach // 2 + 1].sum() * hertz
        ppm, top = spectrum.ppm[run], run[left[run].argmax()]
        rows.append((spectrum.ppm[top], ppm[0], ppm[-1], len(run), spectrum.unit * left[top], area))
    columns = ["ppm", "low_ppm", "high_ppm", "peaks", "height", "area"]
    table = pd.DataFrame(np.reshape(rows, (-1, 6)), columns=columns).astype({"peaks": int})
    return table[table["area"] > 0].nlargest(_LISTED, "area")


def likely_cause(
    spectrum: Prepared, unknowns: pd.DataFrame, displaced: list[str], whole_library: bool
) -> str:
    """Why a fit explains little. `displaced` targets match well beyond their windows."""
    values = np.where(spectrum.usable, spectrum.values, spectrum.baseline)
    if share_below_baseline(spectrum.ppm, values) > BADLY_PHASED:
        return "Much of it lies below the baseline: phase the spectrum, or give its FID"
    if displaced:
        return (
            f"The patterns of {', '.join(displaced[:4])} lie beyond their windows, "
            "so the pH is probably far from 7.4: buffer the sample, or give their shifts "
            "at this pH with --library"
        )
    if unknowns.empty:
        return "The rest is broad, as from protein, lipid or a rolling baseline"
    places = ", ".join(f"{ppm:.2f}" for ppm in unknowns["ppm"][:3])
    source = "the library (see --library)" if whole_library else "--targets"
    return f"The rest, largest at {places} ppm, is probably compounds missing from {source}"


def _counted(spectrum: Prepared) -> Mask:
    return spectrum.usable & (spectrum.ppm > _ABOVE_REFERENCE_PPM)
