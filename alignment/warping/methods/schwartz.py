"""Schwartz's evolutionary programming on polynomial coefficients, with the variants of its 3.4."""

from __future__ import annotations

import numpy as np

import sweeps
from alignment.warping import measures
from alignment.warping.objective import Coefficients, WarpObjective
from alignment.warping.runs import FEWEST_SCANS, Run
from alignment.warping.scaling import prepared
from alignment.warping.settings import Settings
from alignment.warping.synthetic import THESIS_SCANS
from alignment.warping.traces import Traces
from alignment.warping.warp import Fit, Warp
from sweeps.plugin import Floats, InputError

_STEP = 0.01  # the thesis's α
_BLEND = 0.1  # the share of a section, at either end, over which it gives way to its neighbour
_ALREADY_ALIGNED = 0.9  # the correlation from which finding no warp is no failure
_SECTION_REACH = 0.75  # of its length, from its centre: a quarter more of the reference each side
_THESIS_REPEATS = 10  # the thesis's runs of each case; longer chromatograms get fewer, to save time


class Schwartz:
    def __init__(self, reference: Run, runs: list[Run], settings: Settings) -> None:
        self.settings, self.sections = settings, settings.sections or 1
        for run in runs:
            if len(run.time) < FEWEST_SCANS * self.sections:
                raise InputError(f"{run.label}: too few scans for {self.sections} sections")
            self._prepared(run)
        self.reference = self._prepared(reference)

    def _prepared(self, run: Run) -> Traces:
        given = self.settings
        return prepared(
            run, saturation=given.saturation, keep=given.keep, marker_mz=given.marker_mz
        )

    def fit(self, run: Run) -> Fit:
        sample = self._prepared(run)
        time, values = sample.time, sample.values[0]
        shift, weight = np.zeros(len(time)), np.zeros(len(time))
        for scans in np.array_split(np.arange(len(time)), self.sections):
            start, stop = time[scans[[0, -1]]]
            blend = max(_BLEND * (stop - start), sample.step)
            share = np.clip(0.5 + np.minimum(time - start, stop - time) / (2 * blend), 0, 1)
            shift += share * self._evolve(Traces(time[scans], values[None, scans]), time)
            weight += share
        warp = Warp.through(time, time + shift / weight)
        before, after = (
            np.interp(at, self.reference.time, self.reference.values[0])
            for at in (time, warp(time))
        )
        similarity = measures.initial_similarity(values, before)
        note = f"{measures.similarity_class(similarity)} at first ({similarity:.3g})"
        if not shift.any() and measures.correlation(values, after) < _ALREADY_ALIGNED:
            return Fit.failure(run.time, f"{note}; evolution found nothing better than no warp")
        return Fit(warp, note)

    def _evolve(self, section: Traces, time: Floats) -> Floats:
        """A section's shift at each time: the best of several runs, or none if that fits better."""
        settings, reference = self.settings, self.reference
        if self.sections > 1:
            centre = (section.time[0] + section.time[-1]) / 2
            near = np.abs(reference.time - centre) <= _SECTION_REACH * section.span
            if near.sum() < FEWEST_SCANS:
                return np.zeros(len(time))
            reference = Traces(reference.time[near], reference.values[:, near])
        genes = Coefficients(section, settings.degree or 2)
        objective = WarpObjective(section, reference, genes, settings.measure or "rmse")
        algorithm = sweeps.EP(
            mutation="fixed",
            step=_STEP,
            population_size=settings.population_size,
            generations=settings.generations,
        )
        repeats = settings.repeats or min(
            _THESIS_REPEATS, max(2, _THESIS_REPEATS * THESIS_SCANS // len(time))
        )
        seeds = np.random.default_rng(settings.seed).integers(2**62, size=repeats)
        results = [sweeps.minimize(objective, algorithm, seed=int(seed)) for seed in seeds]
        if not settings.exact:
            # Among narrow peaks the thesis's wide start misses a drift that is only slight.
            narrow = Coefficients(section, settings.degree or 2, spread=_STEP)
            close_by = WarpObjective(section, reference, narrow, objective.measure)
            results.append(sweeps.minimize(close_by, algorithm, seed=settings.seed))
        best = min(results, key=lambda result: result.best_fitness)
        if objective.evaluate(genes.identity)[0] <= best.best_fitness:
            return np.zeros(len(time))
        return np.interp(time, section.time, genes(best.best_genome, section.time) - section.time)
