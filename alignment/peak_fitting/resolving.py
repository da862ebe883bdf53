"""One signal resolved into a baseline and peaks: screen, find the baseline, search, integrate."""

import numpy as np

from alignment.noise import Noise, measure_noise, without_spikes
from alignment.peak_fitting.baseline_kernel import BARE_PARTS, Mask, find_baseline, stretches
from alignment.peak_fitting.flags import flag_front, flag_peaks, flat_share
from alignment.peak_fitting.integration import integrate_all
from alignment.peak_fitting.maxima_kernel import APEX, BEFORE, HEIGHT
from alignment.peak_fitting.peak import Fit, Peak
from alignment.peak_fitting.screening import fill_dips, find_peaks, unrecorded, with_shoulders
from alignment.peak_fitting.section_fit import Modelled, SectionFit
from alignment.peak_fitting.sections import TOUCHING, Section, cut_into_sections, separations
from sweeps.plugin import Floats, InputError

# Separations, as in `sections`.
_ISOLATED = 10.0
_ONE_PARABOLA = 40.0  # the paper's model takes a short window whole
_WITNESSES = 3  # sections that tell whether a run's peaks have a model's shape
_DIP_REACH = 4  # in half widths; a dip within this distance distorts a peak
_SLOPE_POINTS = 41  # few enough that most steps between them pass over whole peaks
_STEADY_DRIFT = 10  # times the spread of the baseline about it, from which a drift is steady
# The radius is a half width for peaks of this height over noise, and otherwise within these.
_USUAL_HEIGHT, _LEAST_RADIUS, _MOST_RADIUS = 100, 0.3, 1.5
_SAME_DIP = 0.01  # of the run, within which two dips are one
_TALL = 0.1  # of the tallest peak; lower ones show too little of their shape
_FEWEST_SEARCHED = 10  # points that leave something over after a peak and a parabola
_PATCHED_COUNT = 1.5  # peaks for each maximum, from which the further ones mend a shape
_AS_TALL = 0.7  # of a peak's height, which the one that proved the shape must reach
_BASELINE_QUANTILES = [0.02, 0.5]  # the lower half is baseline, but for a few dips
_SEAM_PARTS = 10  # a jump is spread over this part of a section, so that its peaks hardly feel it
_FEWEST_FOR_A_PEAK = 8  # points: one more than the parameters of a peak and a parabola
_FEWEST_FOR_A_PARABOLA = 4  # likewise


def resolve(
    x: Floats,
    y: Floats,
    *,
    count: int | None = None,
    min_height: float | None = None,
    seed: int = 0,
) -> Fit:
    """Without `count`, the data decide the number of peaks."""
    is_gap = unrecorded(y)
    kept = np.flatnonzero(~is_gap)
    fit = _resolve(np.array(x[kept], float), np.array(y[kept], float), count, min_height, seed)
    if is_gap.any():
        baseline, fit.baseline = fit.baseline, np.array(y, float)
        fit.baseline[kept], fit.gaps = baseline, _spans(x, is_gap)
        for peak in fit.peaks:
            places = kept[peak.points]
            curve = np.zeros(np.ptp(places) + 1)
            curve[places - places[0]] = peak.curve
            peak.first, peak.curve = int(places[0]), curve
    return fit


def _resolve(x: Floats, y: Floats, count: int | None, min_height: float | None, seed: int) -> Fit:
    drift = _steady_slope(x, y) * (x - x[0])
    drift += np.min(y - drift)
    unfilled, spikes = without_spikes(y - drift)
    noise = measure_noise(unfilled)
    y, dips = fill_dips(unfilled, noise)
    maxima = find_peaks(y, noise, min_height)
    maxima = maxima[~dips[maxima[:, APEX].astype(int)]]
    radius = _smoothing_radius(maxima, noise.deviation, len(y))
    deviations = np.full(len(y), noise.deviation)
    baseline, covered = find_baseline(x, y, maxima, dips, deviations, _memory(noise), radius)
    is_distorted = [
        bool(flat_share(y, int(apex), height, before + after, noise.deviation))
        or bool(
            dips[max(int(apex - _DIP_REACH * before), 0) : int(apex + _DIP_REACH * after)].any()
        )
        for apex, height, before, after in maxima
    ]
    if count is None or count > len(maxima):
        maxima = with_shoulders(x, y - baseline, maxima, noise, is_distorted)
    sections = cut_into_sections(y, maxima, _ISOLATED)
    searches = count is None or count >= len(maxima)
    modelled = _search(x, y, sections, noise, dips, seed) if searches else []
    fit = Fit([], baseline, noise.deviation, spikes, _spans(x, dips))
    _adopt(fit, modelled)
    rest, covered = y - fit.fitted, covered.copy()
    for points, _, _ in modelled:
        covered[points] = False
    fit.peaks += integrate_all(x, rest, baseline, covered, maxima, deviations, _memory(noise))
    if count is not None:
        _meet_count(x, y, fit, sections, noise, count, seed)
    fit.peaks.sort(key=lambda peak: peak.position)
    flag_peaks(x, y, fit)
    flag_front(x, unfilled, fit)
    fit.baseline += drift
    return fit


def _steady_slope(x: Floats, y: Floats) -> float:
    """That of a drift which dominates the whole signal, and would distort heights and widths."""
    places = np.linspace(0, len(x) - 1, min(len(x), _SLOPE_POINTS)).astype(int)
    slope = float(np.median(np.diff(y[places]) / np.diff(x[places])))
    spread = np.ptp(np.quantile(y - slope * (x - x[0]), _BASELINE_QUANTILES))
    drift = abs(slope) * np.ptp(x)
    return slope if spread < drift / _STEADY_DRIFT and drift > np.ptp(y) / 2 else 0.0


def _smoothing_radius(maxima: Floats, noise: float, points: int) -> int:
    """Of the baseline: wide where noise matters, and narrow where following steps matters more."""
    if not len(maxima):
        return max(points // BARE_PARTS, 2)
    typical = sorted(maxima.tolist(), key=lambda row: row[HEIGHT])[len(maxima) // 2]
    share = min(max(_USUAL_HEIGHT * noise / typical[HEIGHT], _LEAST_RADIUS), _MOST_RADIUS)
    return round(share * min(typical[BEFORE:]))


def _memory(noise: Noise) -> float:
    return max(noise.length * (noise.ripple / noise.deviation) ** 2, 1.0)


def _spans(x: Floats, dips: Mask) -> list[tuple[float, float]]:
    """Points a little apart belong to one dip: noise crosses the level at its rim."""
    spans: list[tuple[float, float]] = []
    for start, end in x[stretches(dips)].tolist():
        if spans and start - spans[-1][1] < _SAME_DIP * np.ptp(x):
            start = spans.pop()[0]
        spans.append((start, end))
    return spans


def _search(
    x: Floats, y: Floats, sections: list[Section], noise: Noise, dips: Mask, seed: int
) -> list[Modelled]:
    """The sections that a model explains down to the noise.

    The tall ones show whether the run's peaks have a model's shape. If most cannot be explained,
    or only by splitting their peaks, a faint section that fits is no evidence.
    """
    found: list[Modelled] = []
    verdicts: list[bool] = []
    proven = 0.0
    heights = np.array([section.maxima[:, HEIGHT].max(initial=0) for section in sections])
    # Of the tall ones, those with the fewest peaks tell it most quickly.
    sizes = np.where(heights > _TALL * heights.max(), [len(one.maxima) for one in sections], np.inf)
    for number in np.lexsort((-heights, sizes)):
        section = sections[number]
        if (
            dips[section.points].any()
            or section.points.stop - section.points.start < _FEWEST_SEARCHED
        ):
            continue
        overlaps = np.any(separations(section.maxima) < TOUCHING)
        rng = np.random.default_rng([seed if overlaps else 0, section.points.start])
        modelled = SectionFit(x, y, section, noise).explained(rng)
        too_many = _PATCHED_COUNT * len(section.maxima)
        is_clean = modelled is not None and len(modelled.peaks) < too_many
        verdicts.append(is_clean)
        proven = max(proven, heights[number] * is_clean)
        # A shape must have held for a peak about as tall, before its misfit means a hidden one.
        if modelled and (proven > _AS_TALL * heights[number] or len(sections) == 1):
            found.append(modelled)
        if verdicts[:_WITNESSES].count(False) > _WITNESSES / 2:
            return []
    return found if verdicts[:1] != [False] or len(found) > len(verdicts) / 2 else []


def _adopt(fit: Fit, sections: list[Modelled]) -> None:
    """Take over their peaks and baselines, and spread out the jumps at their ends."""
    baseline = fit.baseline
    for points, peaks, parabola in sections:
        baseline[points] = parabola
        fit.peaks += peaks
    for points, _, parabola in sections:
        for seam in (points.start, points.stop):
            reach = min(max(len(parabola) // _SEAM_PARTS, 2), seam, len(baseline) - seam)
            if reach > 1:
                before, last, first, after = baseline[seam - 2 : seam + 2]
                jump = first - last - (last - before + after - first) / 2
                ramp = jump * (np.arange(reach) + 0.5) / (2 * reach)
                baseline[seam - reach : seam] += ramp
                baseline[seam : seam + reach] -= ramp[::-1]


def _within(x: Floats, points: slice, peaks: list[Peak]) -> list[Peak]:
    places = x.searchsorted([peak.position for peak in peaks]).clip(0, len(x) - 1)
    return [
        peak for peak, at in zip(peaks, places, strict=True) if points.start <= at < points.stop
    ]


def _meet_count(
    x: Floats, y: Floats, fit: Fit, sections: list[Section], noise: Noise, count: int, seed: int
) -> None:
    """Keep the `count` tallest peaks; further ones go where most is left unexplained."""
    if count <= len(fit.peaks):
        fit.peaks.sort(key=lambda peak: -peak.amplitude)
        del fit.peaks[count:]
        return
    sections = [one for one in sections if one.points.stop - one.points.start >= _FEWEST_FOR_A_PEAK]
    fits = [SectionFit(x, y, section, noise) for section in sections]
    own = [_within(x, section.points, fit.peaks) for section in sections]
    shares = np.array([len(peaks) for peaks in own])
    spare = np.maximum([one.room for one in fits] - shares, 0)
    if count > len(fit.peaks) + spare.sum():
        most = len(fit.peaks) + spare.sum()
        raise InputError(f"its points can determine {most} peaks at most, not {count}")
    residual, added = y - fit.fitted, np.zeros(len(fits), int)
    left_over = np.array([np.sum(residual[section.points] ** 2) for section in sections])
    for _ in range(count - len(fit.peaks)):
        added[np.where(added < spare, left_over / 2.0**added, -1).argmax()] += 1
    rng, changed = np.random.default_rng(seed), np.flatnonzero(added)
    replaced = {id(peak) for number in changed for peak in own[number]}
    fit.peaks = [peak for peak in fit.peaks if id(peak) not in replaced]
    _adopt(fit, [fits[n].with_count(own[n], int(shares[n] + added[n]), rng) for n in changed])


def refit_as_in_the_paper(x: Floats, y: Floats, fit: Fit, tails: bool) -> None:
    """The same peaks in the paper's shape, with or without `tails`, on a parabola per section."""
    is_gap, recorded, noise = unrecorded(y), y, Noise(fit.noise, fit.noise)
    y = without_spikes(np.interp(x, x[~is_gap], y[~is_gap]))[0]
    peaks, fit.peaks = fit.peaks, []
    places = np.array([(p.position, p.outline[0], p.outline[2]) for p in peaks]).reshape(-1, 3)
    apex, before, after = np.interp(places, x, np.arange(len(x))).T
    widths = np.maximum([apex - before, after - apex], 1)
    maxima = np.c_[apex, [peak.amplitude for peak in peaks], widths.T]
    modelled = []
    for section in cut_into_sections(y, maxima, _ONE_PARABOLA):
        own, peaks = peaks[: len(section.maxima)], peaks[len(section.maxima) :]
        if section.points.stop - section.points.start < _FEWEST_FOR_A_PARABOLA:
            fit.peaks += own
        else:
            modelled.append(SectionFit(x, y, section, noise).as_in_the_paper(own, tails))
    fit.baseline[is_gap] = y[is_gap]
    _adopt(fit, modelled)
    fit.baseline[is_gap] = recorded[is_gap]
    fit.peaks.sort(key=lambda peak: peak.position)
    flag_peaks(x, y, fit)
    flag_front(x, y, fit)
