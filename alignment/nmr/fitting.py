"""One spectrum, from its objective to amounts: the GA, then the polish."""

from dataclasses import dataclass

import numpy as np

from alignment.nmr.baseline import Mask
from alignment.nmr.descent import descend
from alignment.nmr.discovery import Verdicts, displaced, judge
from alignment.nmr.evidence import CONVINCING
from alignment.nmr.objective import ShiftSearch
from alignment.nmr.polish import Polish
from alignment.nmr.rescan import Trial, evict, regroup, rescan, settle
from alignment.nmr.targets import PAPER_WINDOW
from alignment.nmr.unknowns import POORLY_EXPLAINED, explained
from sweeps import GA
from sweeps.plugin import Floats, best_by_generation

_STEPS = 3  # of the polish between jumps; the last stage takes twice as many
_GROUPS_FOR_AN_OFFSET = 8  # the median move of fewer would follow their own shifts
_AT_BOUND_PPM = 1e-5  # far less than a point: a group this near its bound was stopped by it


@dataclass(frozen=True, eq=False)
class Fit:
    """Amounts are multiples of the reference's concentration; curves are on the prepared axis."""

    amounts: Floats
    uncertainties: Floats  # NaN without the polish
    verdicts: Verdicts
    displaced: list[str]  # sought only if the polished fit explains little
    signatures: Floats  # a row per target, at unit amount
    baseline: Floats
    fitted: Floats  # baseline and reference included
    offset: float
    moves: Floats  # per group, from the library's shift, the offset included
    windows: Floats  # per group
    at_bound: Mask  # per group
    widths: Floats  # per group, in Hz beyond the reference's
    updates: Floats  # per group, the share of generations in which its best shift changed


def fit(
    search: ShiftSearch,
    algorithm: GA,
    *,
    seed: int,
    window: float,
    polish: bool,
    free_offset: bool = True,
) -> Fit:
    """Evolve the shifts, polish them if asked, and test each target against chance."""
    targets, rng = search.targets, np.random.default_rng(seed)
    genome, updates = _evolve(search, algorithm, seed)
    amounts, shifts = search.solve(genome)
    if not polish:
        signatures, baseline = search.signatures(shifts), targets.spectrum.baseline
        return Fit(
            amounts=amounts,
            uncertainties=np.full(len(amounts), np.nan),
            # The evidence allows this window even where the fit moves nothing.
            verdicts=judge(Polish(search, amounts, shifts, window), rng, window=PAPER_WINDOW),
            displaced=[],
            signatures=signatures,
            baseline=baseline,
            fitted=amounts @ signatures + targets.reference_singlet() + baseline,
            offset=search.offset,
            moves=search.offset + shifts,
            windows=search.upper,
            at_bound=search.upper - np.abs(shifts) < targets.spectrum.step,
            widths=0 * shifts,
            updates=updates,
        )
    state = Polish(search, *search.solve(descend(search, shifts)), window)
    verdicts = _polished(state, free_offset, rng)
    model, vector, at = state.model, state.vector, state.model.at
    fitted, baseline = model.spectrum(vector), model.baseline(vector)
    poor = explained(targets.spectrum, fitted, baseline) < POORLY_EXPLAINED
    room = np.minimum(vector - state.lower, state.upper - vector)[at.moves[:-1]]
    return Fit(
        amounts=state.amounts,
        uncertainties=state.uncertainties(),
        verdicts=verdicts,
        displaced=displaced(Trial(state)) if poor else [],
        signatures=model.signatures(vector) * vector[at.amounts[-1]],
        baseline=baseline,
        fitted=fitted,
        offset=state.offset,
        moves=state.moves,
        windows=state.windows,
        at_bound=room < _AT_BOUND_PPM,
        widths=vector[at.widths[targets.multiplet_of]] - vector[at.widths[-1]],
        updates=updates,
    )


def _evolve(search: ShiftSearch, algorithm: GA, seed: int) -> tuple[Floats, Floats]:
    """The best genome, and how often each of its genes changed on the way (section 4.2)."""
    if not search.tables.reach.any():
        return np.zeros(search.dimension), np.full(search.dimension, np.nan)
    genomes = best_by_generation(search, algorithm, seed)
    changed = np.diff(np.rint(genomes / search.targets.spectrum.step), axis=0) != 0
    return genomes[-1], changed.mean(axis=0)


def _polished(polish: Polish, free_offset: bool, rng: np.random.Generator) -> Verdicts:
    """Alternate steps downhill with jumps, and leave in the fit only what beats its decoys."""
    targets = polish.search.targets
    polish.improve(_STEPS)
    sure = settle(polish) > CONVINCING
    steady = sure[targets.target_of] & (targets.own_window == 0)
    if free_offset and polish.windows.any() and steady.sum() >= _GROUPS_FOR_AN_OFFSET:
        polish.offset = float(np.median(polish.moves[steady]))
    polish.improve(_STEPS)
    for jumps in ([regroup, settle], [rescan, evict, rescan]):
        for jump in jumps:
            jump(polish)
        polish.improve(_STEPS)
    verdicts = judge(polish, rng, steps=_STEPS)
    polish.stay_below_the_spectrum()
    polish.improve(2 * _STEPS)
    return verdicts
