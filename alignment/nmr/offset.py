"""The one offset that all groups share (o in eq. 1), as when the reference is TSP and not DSS."""

import numpy as np
from scipy import ndimage, optimize

from alignment.nmr.targets import Targets

_REACH_PPM = 0.05  # a real extract with TSP lay up to 0.031 ppm from the library's shifts
_BLUR_PPM = 0.005  # about as far as groups move on their own
_FIRST_PPM = 0.3  # below this lies the reference, which has no offset
_STEP_PPM = 0.002  # fine enough beside the blur
# Weights follow the signal over about a multiplet, down to this share of the strongest.
_ENVELOPE_PPM, _WEAKEST = 0.04, 0.05
_COST_OF_OFFSET = 0.15  # the share of its evidence that the largest offset loses
_MARGIN_PPM = 0.03  # of a pattern beyond its tall lines, so that its cut ends lie outside the blur
_BROAD_BLURS = 4  # what is so many times as broad as the blur is taken off as baseline


def global_offset(targets: Targets) -> float:
    """The offset at which the targets best explain the spectrum, both blurred.

    Blurring hides the groups' own shifts, and weights keep one strong metabolite from deciding.
    """
    spectrum = targets.spectrum
    design = np.zeros((len(targets.names), len(spectrum.ppm)))
    patterns = targets.patterns(np.zeros(len(targets.ppm)), _MARGIN_PPM)
    for target, pattern, window in zip(
        targets.target_of, patterns, targets.own_window, strict=True
    ):
        if not window:
            pattern.add_to(design[target])
    observed = np.where(spectrum.ppm > _FIRST_PPM, spectrum.corrected, 0.0)
    stride = max(1, round(_STEP_PPM / spectrum.step))
    rows = ndimage.uniform_filter1d(np.vstack([observed, design]), stride)[:, ::stride]
    step = stride * spectrum.step
    rows = ndimage.gaussian_filter1d(rows, _BLUR_PPM / step)
    envelope = ndimage.gaussian_filter1d(np.abs(rows[0]), _ENVELOPE_PPM / step)
    weights = 1 / (envelope + _WEAKEST * envelope.max() + spectrum.noise)
    rows -= ndimage.gaussian_filter1d(rows, _BROAD_BLURS * _BLUR_PPM / step)
    observed, design = rows[0] * weights, rows[1:]
    moves = np.arange(-round(_REACH_PPM / step), round(_REACH_PPM / step) + 1)
    explained = []
    for move in moves:
        moved = np.roll(design, move, axis=1) * weights
        gram = moved @ moved.T
        factor = np.linalg.cholesky(gram + (1e-9 * gram.max() + 1e-200) * np.eye(len(gram)))
        projected = np.linalg.solve(factor, moved @ observed)
        explained.append(projected @ projected - optimize.nnls(factor.T, projected)[1] ** 2)
    # A lone singlet fits several targets at several offsets; the smallest offset is likeliest.
    preference = 1 - _COST_OF_OFFSET * np.abs(moves) / moves[-1]
    return float(step * moves[((np.array(explained) + 1e-12) * preference).argmax()])
