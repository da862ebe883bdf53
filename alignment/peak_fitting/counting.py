"""The search for peaks that make no maximum of their own.

A peak must lower χ² by a price that noise rarely pays. That alone would count wrongly on real
data, where no peak has quite a model's shape and further peaks would always mend it. So a count
stands only if it leaves nothing but noise, and fewer peaks with free tails would not do as well.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter1d

from alignment.noise import Noise
from alignment.peak_fitting.evolution import evolve
from alignment.peak_fitting.landscape import BASELINE_QUANTILE, Landscape, Solution
from alignment.peak_fitting.model import (
    AMPLITUDE,
    EMG,
    LEFT,
    PLAIN,
    POSITION,
    RIGHT,
    SIGMAS,
    TAILED,
    TAILS,
)
from alignment.peak_fitting.residuals import grows_with_signal, is_white, noise_variance
from sweeps.plugin import Floats

_MOST_HIDDEN = 4  # peaks in a section
_TAIL_PRICE = 7.0  # in χ², for the two tails of a peak
_TAIL_MISFIT = 0.005  # of the signal: how closely free tails follow those of other shapes
_BROADEST_HIDDEN = 1.6  # in widths of the peak that hides it; neighbours are about as wide
_CLOSEST, _CLOSEST_IN_GROWING_NOISE = 0.35, 0.7  # distance of neighbours, in their facing σ
_DECISIVE = 2.0  # further prices that a peak must pay where the noise grows with the signal
_HOPELESS = 5.0  # times the noise, if a short search leaves that much
_WITHIN_RIPPLE = 1.5  # times the ripple, within which a smooth residual is still noise
_BEYOND_DOUBT = 4  # prices that each peak must explain for the search to be spared
# That the baseline takes, and each peak: more than their parameters.
BASELINE_POINTS, _POINTS_PER_PEAK = 4, 6
_FIRST_EFFORT = 0.4  # a short search comes first, to drop hopeless sections and shapes
_OUT_OF_THE_RACE = 3  # times the best fitness; a shape that far behind does not catch up
_MOST_VARIANCE = 4  # times the baseline's variance, above which a residual is misfit
# A smoothed residual understates what a fitted peak would gain, so this part of a price counts.
_BUMP_PARTS = 3
_PATCHED_COUNT = 1.5  # times the tailed count, from which each may have had its tail mended
_FULL_TAIL = 0.35  # a tail from which all of `_TAIL_MISFIT` is allowed
# A patch for a tail is this near, in facing σ, and its far flank so many times as wide.
_PATCH_DISTANCE, _PATCH_TRAIL = 1.5, 3
_BUMP_POINTS = 3.5  # 2√π: the points that a Gaussian filter averages, per point of its deviation
# Parts of the least σ; what a hidden peak leaves is narrower than it.
_NARROW_BUMP, _WIDE_BUMP = 4, 2
_RIVAL_EFFORT = 0.5  # the search for tailed peaks starts from two good fits, and needs less


@dataclass(frozen=True)
class Stretch:
    """`x` runs from about -1 to 1. For the rest, see `Landscape`."""

    x: Floats
    y: Floats
    noise: Noise
    widest: float
    price: float

    def landscape(self, variance: Floats | float, kind: int) -> Landscape:
        variance = np.broadcast_to(variance, len(self.x))
        return Landscape(self.x, self.y, variance, kind, self.widest, self.price)

    def parts(self, solution: Solution) -> tuple[Floats, Floats]:
        """The sum of the peaks, and the residual."""
        signal = solution.curves_at(self.x).sum(axis=0)
        return signal, self.y - signal - solution.baseline_at(self.x)

    def variance(self, solution: Solution) -> Floats:
        variance = noise_variance(*self.parts(solution), self.noise.floor)
        return np.maximum(variance, self.noise.ripple**2 * self.noise.length)

    def excess(self, solution: Solution, ripple: float) -> float:
        """The residual's size over the noise's."""
        signal, residual = self.parts(solution)
        variance = noise_variance(signal, residual, self.noise.floor)
        return float(np.sqrt(np.mean(residual**2 / np.maximum(variance, ripple**2))))

    def leaves_noise(self, solution: Solution) -> bool:
        smooth_noise = max(self.noise.ripple, self.noise.floor)
        residual = self.parts(solution)[1]
        return is_white(solution.residual) or bool(np.std(residual) < _WITHIN_RIPPLE * smooth_noise)


def explain(stretch: Stretch, guesses: Floats, rng: np.random.Generator) -> Solution | None:
    """The peaks, from `guesses` on, that leave nothing but noise; if there are such."""
    noise = stretch.noise
    if not noise.may_be_white:
        return _explain(stretch, guesses, rng, noise.ripple)[0]
    white = replace(stretch, noise=Noise(noise.white, noise.floor))
    found, is_hopeless = _explain(white, guesses, rng, noise.ripple)
    return found if found or is_hopeless else _explain(stretch, guesses, rng, noise.ripple)[0]


def _explain(
    stretch: Stretch, guesses: Floats, rng: np.random.Generator, ripple: float
) -> tuple[Solution | None, bool]:
    """Also says whether the search was given up, with far more left than even the `ripple`."""
    noise = stretch.noise
    level = np.full(3, np.quantile(stretch.y, BASELINE_QUANTILE))
    tailed = stretch.landscape(noise.deviation**2, TAILED).descend(level, guesses)
    variance = stretch.variance(tailed)
    landscapes = [stretch.landscape(variance, kind) for kind in (PLAIN, EMG)]
    fits = [landscape.descend(level, guesses) for landscape in landscapes]
    best = min(fits, key=_fitness)
    all_count = np.all(landscapes[0].strengths(best.peaks) > _BEYOND_DOUBT * stretch.price)
    if not (all_count and stretch.leaves_noise(best) and _leaves_no_bump(stretch, best)):
        most = min(
            len(guesses) + _MOST_HIDDEN,
            max((len(stretch.x) - BASELINE_POINTS) // _POINTS_PER_PEAK, len(guesses)),
        )
        counts = range(most + 1)
        for effort in (_FIRST_EFFORT, 1.0):
            fits = [
                evolve(
                    stretch.landscape(variance, fit.kind),
                    [(fit.baseline, fit.peaks)],
                    counts,
                    rng,
                    effort=effort,
                )
                for fit in fits
            ]
            best = min(fits, key=_fitness)
            if stretch.excess(best, noise.ripple) > _HOPELESS:
                return None, stretch.excess(best, ripple) > _HOPELESS
            fits = [fit for fit in fits if fit.fitness < _OUT_OF_THE_RACE * best.fitness]
            variance = stretch.variance(best) if effort < 1 else variance
    if len(best.peaks) > len(guesses):
        best = _or_tails(stretch, variance, best, tailed, rng)
    variance = stretch.variance(best)
    # Misfit can pass for noise, but then for more than the baseline has, or for one that grows.
    if variance.min() > _MOST_VARIANCE * noise.deviation**2 * noise.length:
        return None, False
    is_split, noise_grows = len(best.peaks) > len(guesses), grows_with_signal(variance)
    if is_split and _mends(best, len(guesses), noise_grows):
        return None, False
    closest = _CLOSEST_IN_GROWING_NOISE if is_split and noise_grows else _CLOSEST
    is_sound = stretch.leaves_noise(best) and not _has_patch(best.peaks, closest)
    return best if is_sound and len(best.peaks) >= len(guesses) - 1 else None, False


def _fitness(solution: Solution) -> float:
    return solution.fitness


def _leaves_no_bump(stretch: Stretch, solution: Solution) -> bool:
    """Whether no place of the residual could pay a good part of a peak's price."""
    sigma = solution.peaks[:, SIGMAS].min() * len(stretch.x) / 2
    for deviation in (sigma / _NARROW_BUMP, sigma / _WIDE_BUMP):
        gain = gaussian_filter1d(solution.residual, deviation) ** 2 * max(
            _BUMP_POINTS * deviation, 1
        )
        if gain.max() > stretch.price / _BUMP_PARTS:
            return False
    return True


def _or_tails(
    stretch: Stretch, variance: Floats, best: Solution, tailed: Solution, rng: np.random.Generator
) -> Solution:
    """Fewer peaks with free tails, if they do as well."""
    starts = [(one.baseline, one.peaks) for one in (tailed, best)]
    counts = range(len(tailed.peaks), len(best.peaks))
    rival = evolve(stretch.landscape(variance, TAILED), starts, counts, rng, effort=_RIVAL_EFFORT)
    is_decisive = best.fitness + _DECISIVE * stretch.price < rival.fitness
    is_rival_enough = len(tailed.peaks) == 1 or stretch.leaves_noise(rival)
    if grows_with_signal(variance) and is_rival_enough and not is_decisive:
        return rival
    allowance = _TAIL_PRICE * len(rival.peaks)
    if len(best.peaks) > _PATCHED_COUNT * len(rival.peaks):
        tailing = np.clip(np.median(np.abs(rival.peaks[:, TAILS]).max(axis=1)) / _FULL_TAIL, 0, 1)
        allowance -= np.sum((_TAIL_MISFIT * tailing * stretch.parts(rival)[0]) ** 2 / variance)
    return best if best.fitness < rival.fitness + allowance else rival


def _mends(split: Solution, maxima: int, noise_grows: bool) -> bool:
    """Whether more peaks than `maxima` are likelier to mend a shape than to be compounds."""
    if maxima > 1:
        return noise_grows and split.kind == TAILED
    widths = split.peaks[:, SIGMAS].sum(axis=1)
    is_broader = widths.max() > _BROADEST_HIDDEN * widths[split.peaks[:, AMPLITUDE].argmax()]
    return bool(split.kind == TAILED or is_broader)


def _has_patch(peaks: Floats, closest: float) -> bool:
    """A peak right under a taller one, or that rises steeply from its flank and trails away."""
    for one, other in pairwise(peaks):
        apart = (other[POSITION] - one[POSITION]) / (one[RIGHT] + other[LEFT])
        follows = other[AMPLITUDE] < one[AMPLITUDE]
        trails = other[RIGHT] / other[LEFT] if follows else one[LEFT] / one[RIGHT]
        if apart < closest or (apart < _PATCH_DISTANCE and trails > _PATCH_TRAIL):
            return True
    return False
