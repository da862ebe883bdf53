"""The one offset that all groups share (o in eq. 1), as when the reference is TSP and not DSS."""

import numpy as np
from scipy import ndimage, optimize

from alignment.nmr.targets import Targets

_REACH_PPM = 0.05
_BLUR_PPM = 0.005


def global_offset(targets: Targets) -> float:
    """The offset at which the targets best explain the spectrum, both blurred.

    Blurring hides the groups' own shifts, and weights keep one strong metabolite from deciding.
    """
    spectrum = targets.spectrum
    design = np.zeros((len(targets.names), len(spectrum.ppm)))
    patterns = targets.patterns(np.zeros(len(targets.ppm)), 0.03)
    for target, pattern, window in zip(
        targets.target_of, patterns, targets.own_window, strict=True
    ):
        if not window:
            pattern.add_to(design[target])
    observed = np.where(spectrum.ppm > 0.3, spectrum.corrected, 0.0)
    stride = max(1, round(0.002 / spectrum.step))
    rows = ndimage.uniform_filter1d(np.vstack([observed, design]), stride)[:, ::stride]
    step = stride * spectrum.step
    rows = ndimage.gaussian_filter1d(rows, _BLUR_PPM / step)
    envelope = ndimage.gaussian_filter1d(np.abs(rows[0]), 0.04 / step)
    weights = 1 / (envelope + 0.05 * envelope.max() + spectrum.noise)
    rows -= ndimage.gaussian_filter1d(rows, 4 * _BLUR_PPM / step)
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
    preference = 1 - 0.15 * np.abs(moves) / moves[-1]
    return float(step * moves[((np.array(explained) + 1e-12) * preference).argmax()])
