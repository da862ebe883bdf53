"""Urban's blank-based alignment: only what a blank run shows may serve as a marker."""

from __future__ import annotations

import os
from dataclasses import replace

import numpy as np
from numpy.polynomial import Polynomial
from scipy import stats

from alignment.warping.apexes import find_apexes
from alignment.warping.inputs import Reader
from alignment.warping.ions import Ions
from alignment.warping.matching.anchors import compatible
from alignment.warping.matching.matcher import Matcher
from alignment.warping.runs import Run, check_overlap, find_run
from alignment.warping.settings import Settings
from alignment.warping.warp import Fit, Matches, Warp
from sweeps.plugin import Floats, InputError

_FEWEST_MARKERS = 3  # a line through two could not be checked
_LEAST_SHARE_IN_PEAK = 0.3  # of an ion's signal; with less in its largest peak, it is background
_LEAST_COVERAGE = 0.2  # of the run, between the first marker and the last
_SECTIONS = 3  # Urban's
_MARKER_ROOM = 0.5  # in peak widths to each side; ions that elute so close are one marker
_MARKERS_FOR_A_PARABOLA = 10  # with fewer, one wrong marker could bend it
_MARGIN = 0.1  # of the run; further from its markers, a polynomial is not to be trusted
_THRESHOLD_DEVIATIONS = 1.25  # Urban's eqs. 6 and 7
_ROUNDS = 20  # of reweighting; each is cheap, so there is no test for having settled
_CAUCHY_SCALE = 3.5  # median misses, or 2.4 deviations: 95 % efficient for normal errors


class TooFewMarkersError(Exception):
    """The message says what was found."""


class UselessBlankError(InputError):
    """Not even the reference can be aligned to the blank."""


def load_blank(source: object, runs: list[Run], reader: Reader) -> Run:
    """The blank: one of the set by its name, or a file with one run."""
    if isinstance(source, str | os.PathLike) and (member := find_run(runs, os.fspath(source))):
        return member
    found = reader.runs(source)
    if len(found) > 1:
        raise InputError(f"{found[0].file}: holds {len(found)} signals, but a blank is one run")
    return found[0]


class Blank:
    """Maps each run to the blank's time, and from there to the reference's."""

    def __init__(self, reference: Run, runs: list[Run], settings: Settings) -> None:
        self.blank, self.settings = settings.blank, settings
        check_overlap(self.blank, reference)
        if settings.exact:
            for run in (self.blank, *runs):
                if run.spectra is None:
                    raise InputError(f"{run.label}: Urban's exact method needs mass spectra")
                if len(run.time) < (settings.sections or _SECTIONS):
                    raise InputError(f"{run.label}: too few scans for {settings.sections} sections")
            if (settings.sections or _SECTIONS) <= (degree := settings.degree or 2):
                raise InputError(f"degree {degree} needs --sections {degree + 1} or more")
            self.ions = Ions.of(self.blank.spectra, settings.mz_tolerance)
        else:
            self.matcher = Matcher(self.blank, runs, settings, _peaking_ions(self.blank, settings))
        try:
            self.from_blank = self._to_blank(reference).warp.inverse()
        except TooFewMarkersError as error:
            raise UselessBlankError(
                f"{self.blank.label} has too few usable markers in common with the reference, "
                f"{reference.name}: {error}"
            ) from None

    def fit(self, run: Run) -> Fit:
        try:
            fit = self._to_blank(run)
        except TooFewMarkersError as error:
            return Fit.failure(run.time, f"too few usable markers: {error}")
        warp = Warp.through(run.time, self.from_blank(fit.warp(run.time)))
        if (markers := fit.matches) is not None:
            markers = replace(markers, reference_time=self.from_blank(markers.reference_time))
        return Fit(warp, fit.note, matches=markers)

    def _to_blank(self, run: Run) -> Fit:
        if run.label == self.blank.label and self.settings.exact:
            return Fit(Warp.identity(run.time), "the blank")
        return self._as_published(run) if self.settings.exact else self._robustly(run)

    def _as_published(self, run: Run) -> Fit:
        assert run.spectra is not None
        ours, theirs = exact_markers(
            self.blank.time,
            self.ions.matrix(self.blank.spectra),
            run.time,
            self.ions.matrix(run.spectra),
            self.settings.sections or _SECTIONS,
        )
        aligned = Polynomial.fit(ours, theirs, self.settings.degree or 2)(run.time)  # eq. 37
        if np.diff(aligned).min() <= 0:
            raise TooFewMarkersError(f"the polynomial through its {len(ours)} markers folds time")
        markers = Matches(ours, theirs, np.interp(ours, run.time, run.values))
        return Fit(Warp(run.time, aligned), f"{len(ours)} markers", matches=markers)

    def _robustly(self, run: Run) -> Fit:
        match = self.matcher.match(run)
        if match.convincing is None:
            raise TooFewMarkersError(
                f"of the blank's {len(match.reference_apexes)} peaks, no more recur than by chance"
            )
        ours, theirs = match.partners()
        distinct = len(compatible(ours.time, np.zeros(len(ours)), _MARKER_ROOM * ours.sigma, 2))
        coverage = np.ptp(ours.time) / run.span
        if distinct < _FEWEST_MARKERS or coverage < _LEAST_COVERAGE:
            raise TooFewMarkersError(f"{distinct} found, over {coverage:.0%} of the run")
        degree = min(
            self.settings.degree or (2 if distinct >= _MARKERS_FOR_A_PARABOLA else 1), distinct - 2
        )
        shift = robust_polynomial(ours.time, theirs.time - ours.time, degree)
        margin = _MARGIN * run.span
        held = np.clip(run.time, ours.time.min() - margin, ours.time.max() + margin)
        warp = Warp.through(run.time, run.time + shift(held))
        return Fit(warp, f"{distinct} markers", matches=match.matches())


def _peaking_ions(blank: Run, settings: Settings) -> Ions | None:
    """The ions with much of their signal in peaks; a blank's strongest ions are background."""
    if (ions := blank.ions(settings.mz_tolerance)) is None:
        return None
    traces = blank.traces(ions)
    peaks = find_apexes(traces)
    areas = peaks.height * peaks.sigma * np.sqrt(2 * np.pi) / traces.step
    largest = np.zeros(len(ions.mz))
    np.maximum.at(largest, peaks.trace, areas)
    above_background = traces.values - np.median(traces.values, axis=1, keepdims=True)
    peaking = largest > _LEAST_SHARE_IN_PEAK * np.abs(above_background).sum(axis=1)
    if peaking.sum() < 2:
        raise UselessBlankError(
            f"{blank.label} has too few usable markers: {peaking.sum()} of its ions peak"
        )
    return Ions(ions.mz[peaking], ions.tolerance[peaking])


def exact_markers(
    blank_time: Floats, blank: Floats, time: Floats, sample: Floats, sections: int
) -> tuple[Floats, Floats]:
    """Steps 1 and 2 on two m/z × time matrices: the sample's marker times, and the blank's."""
    present = blank.any(axis=1)
    blank, sample = blank[present], sample[present]
    ratio = blank.max(axis=1) / blank.mean(axis=1)  # eq. 3
    threshold = (
        np.median(ratio) - _THRESHOLD_DEVIATIONS * np.abs(ratio - np.median(ratio)).mean()
    )  # eqs. 6, 7
    kept = (ratio >= threshold) & sample.any(axis=1)  # eqs. 8, 24
    if not kept.any():
        raise TooFewMarkersError("it has none of the blank's masses")
    blank, sample = blank[kept], sample[kept]
    ours: list[float] = []
    theirs: list[float] = []
    parts = (np.array_split(np.arange(len(axis)), sections) for axis in (blank_time, time))
    for in_blank, in_sample in zip(*parts, strict=True):
        scan = in_blank[blank[:, in_blank].sum(axis=0).argmax()]  # eq. 16
        trace = sample[blank[:, scan].argmax(), in_sample]  # eqs. 20, 30
        if not np.ptp(trace):
            raise TooFewMarkersError(f"the marker ion has no maximum in section {len(ours) + 1}")
        theirs.append(blank_time[scan])
        ours.append(time[in_sample[trace.argmax()]])  # eq. 31
    return np.array(ours), np.array(theirs)


def robust_polynomial(x: Floats, y: Floats, degree: int) -> Polynomial:
    """Start from Siegel's repeated-median line and reweight with Cauchy's weights."""
    line = stats.siegelslopes(y, x)
    curve = Polynomial([line.intercept, line.slope])
    for _ in range(_ROUNDS):
        miss = y - curve(x)
        scale = _CAUCHY_SCALE * np.median(np.abs(miss)) + 1e-9 * np.ptp(x)
        curve = Polynomial.fit(x, y, degree, w=1 / np.hypot(1, miss / scale))
    return curve
