"""The inner loops of `evidence`: a pattern at every place and amount, and the best joint choice."""

import numpy as np

from alignment.nmr.baseline import Mask
from alignment.nmr.spins import Integers
from alignment.nmr.targets import TALL
from sweeps.compiled import kernel
from sweeps.plugin import Floats

# A match closer than this share of the signal counts no more: places and amounts lie on a grid.
CLOSE_ENOUGH = 0.15
# The ratio falls with this power of the factor by which a pattern rises above the spectrum.
OVERSHOOT_POWER = 16
# A match may be part of an unknown multiplet, so this share of what it leaves beside it is doubt.
BESIDE = 0.2
# The odds that a pattern is wrong in detail, as when a coupling is missing. Its area must fit.
WRONG_DETAIL = 0.03
# A segment with less of a pattern's energy holds only its tail, which any neighbour would mimic.
FAINT = 0.01
# So much of a pattern's height may rise above the spectrum for nothing. A line's feet follow the
# phase, the baseline and the shims, and go below zero beside a line that is out of phase.
FEET = 0.05
_SEGMENT_VALUES = 4  # independent values in a segment; squaring the variance ratio assumes as many


@kernel(reorder=True, allocates=False)
def _beside(
    detail: Floats, room: Floats, own: Floats, tall: Mask, squares: float
) -> tuple[float, float]:
    """The energy that the closest match leaves beside its peaks, and the room under them."""
    product = left = space = 0.0
    for k in range(len(own)):
        product += detail[k] * own[k]
    amount = max(product, 0.0) / squares
    for k in range(len(own)):
        left += 0.0 if tall[k] else (detail[k] - amount * own[k]) ** 2
        space += room[k] if tall[k] else 0.0
    return min(left, amount**2 * squares), space  # a much taller neighbour is no sibling


@kernel(reorder=True)
def likelihood_ratios(
    detail: Floats,
    doubt: Floats,
    room: Floats,
    patterns: Floats,
    details: Floats,
    segment: int,
    noise: tuple[float, float],
    amounts: Floats,
) -> Floats:
    """How much likelier the spectrum is with a pattern than without: a row per place.

    Row `n * len(patterns) + k` has `patterns[k]` starting at point `n`. Each `segment` of points
    has its own unknown variance, of at least `doubt`, and counts as four independent values.
    `noise` is the variance of a point, and of a long sum per point; near it the ratio is Gaussian.
    `detail` and `details` lack what is broad, and `room` is the height that a pattern may reach.
    """
    phases, length = patterns.shape
    ratios = np.ones(((len(detail) - length + 1) * phases, len(amounts)))
    tall = patterns[0] > TALL * patterns[0].max()
    area, squares = patterns[0][tall].sum(), (details[0] ** 2).sum()
    bodies = np.maximum(patterns - FEET * patterns[0].max(), 0.0)
    # Only a pattern of few lines is likely to be part of another.
    lonely = BESIDE * min(1.0, (segment / tall.sum()) ** 2)
    for row in range(len(ratios)):
        point, phase = divmod(row, phases)
        left, ceiling = ratios[row], np.inf
        beside, space = _beside(detail[point:], room[point:], details[phase], tall, squares)
        for first in range(0, length, segment):
            energy = product = own = floor = under = whole = 0.0
            for k in range(first, min(first + segment, length)):
                here, step = np.uint64(point + k), np.uint64(k)
                energy += detail[here] ** 2
                product += detail[here] * details[phase, step]
                own += details[phase, step] ** 2
                floor += doubt[here]
                under += room[here] * bodies[phase, step]
                whole += bodies[phase, step] ** 2
            if own < FAINT * squares:
                continue
            if whole > 0:
                ceiling = min(ceiling, under / whole)
            floor += (
                _SEGMENT_VALUES * noise[1]
                + CLOSE_ENOUGH**2 * energy
                + lonely * beside * own / squares
            )
            energy -= (min(first + segment, length) - first) * noise[0]
            for a in range(len(amounts)):
                gain = amounts[a] * (2 * product - amounts[a] * own)
                variance = floor + max(energy - max(gain, 0.0), 0.0)
                left[a] *= (variance + max(-gain, 0.0)) / (variance + max(gain, 0.0))
        for a in range(len(amounts)):
            below = min(ceiling / amounts[a], 1.0) ** OVERSHOOT_POWER
            roughly = min(space / (area * amounts[a]), 1.0) ** OVERSHOOT_POWER
            left[a] = below / max(left[a] * left[a], 1e-280) + WRONG_DETAIL * roughly
    return ratios


@kernel(reorder=True)
def best_sums(tracks: Floats, rows: Integers, steps: Integers, priors: Floats) -> Floats:
    """For each set of `rows` and each column, the largest sum of those rows of `tracks`.

    The rows may all be moved by one row of `steps`, which adds that entry of `priors`.
    """
    best, total = np.full((len(rows), tracks.shape[1]), -np.inf), np.zeros(tracks.shape[1])
    for trial in range(len(rows)):
        for place in range(len(steps)):
            total[:] = priors[place]
            for cluster in range(rows.shape[1]):
                track = tracks[rows[trial, cluster] + steps[place, cluster]]
                for a in range(len(total)):
                    total[a] += track[a]
            for a in range(len(total)):
                best[trial, a] = max(best[trial, a], total[a])
    return best
