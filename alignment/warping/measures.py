"""How alike two runs are."""

import numpy as np

from sweeps.plugin import Floats

WCC_WIDTH = 20  # points: the triangle of ptw's weighted cross-correlation
SPECTRAL_DISTANCES = (
    "euclidean",
    "manhattan",
    "cosine",
    "correlation",
    "minkowski",
    "hamming",
    "chebyshev",
)
_CLASSES = ((0.02, "very similar"), (0.03, "similar"), (0.1, "least similar"))  # upper limits


def _cosine(a: Floats, b: Floats) -> float:
    norms = np.linalg.norm(a) * np.linalg.norm(b)
    return float(np.clip(np.vdot(a, b) / norms, -1, 1)) if norms > 0 else 0.0


def correlation(a: Floats, b: Floats) -> float:
    """Pearson's coefficient; 0 if either trace is constant."""
    return _cosine(a - a.mean(), b - b.mean())


def rmse(a: Floats, b: Floats) -> float:
    return float(np.sqrt(np.mean((a - b) ** 2)))


def window_sums(values: Floats, width: int) -> Floats:
    """The sum in every window of `width` points that touches the trace."""
    return np.convolve(values, np.ones(width))


def wcc(a: Floats, b: Floats, width: int = WCC_WIDTH) -> float:
    """The weighted cross-correlation of de Gelder et al., with ptw's triangle of `width` points."""
    # A triangle is a box convolved with itself, so each trace takes one box.
    return _cosine(window_sums(a, width), window_sums(b, width))


def scaled(values: Floats) -> Floats:
    """Scaled so that the largest magnitude is 1."""
    return values / (np.abs(values).max() or 1.0)


def initial_similarity(a: Floats, b: Floats) -> float:
    """Schwartz's figure 19: the mean absolute difference of traces scaled to a maximum of 1."""
    return float(np.abs(scaled(a) - scaled(b)).mean())


def similarity_class(similarity: float) -> str:
    """Schwartz's figure 21."""
    return next((name for limit, name in _CLASSES if similarity < limit), "very dissimilar")


def integration_error(time: Floats, values: Floats, aligned_time: Floats) -> float:
    """Urban's eq. 54 in per cent, for the area under a whole trace."""
    before = np.trapezoid(np.abs(values), time)
    after = np.trapezoid(np.abs(values), aligned_time)
    return float(100 * abs(after / before - 1)) if before else 0.0


def spectral_distances(a: Floats, b: Floats) -> dict[str, float]:
    """Urban's Table 4: mean distances between the columns of two m/z × time matrices.

    Minkowski's has order 3, since order 2 would repeat the Euclidean.
    """

    def one_minus_cosine(x: Floats, y: Floats) -> Floats:
        norms = np.sqrt(np.einsum("ij,ij->j", x, x) * np.einsum("ij,ij->j", y, y))
        return 1 - np.einsum("ij,ij->j", x, y)[norms > 0] / norms[norms > 0]

    gap = np.abs(a - b)
    squares = gap * gap
    per_scan = (
        np.sqrt(squares.sum(axis=0)),
        gap.sum(axis=0),
        one_minus_cosine(a, b),
        one_minus_cosine(a - a.mean(axis=0), b - b.mean(axis=0)),
        np.cbrt((squares * gap).sum(axis=0)),
        (gap > 0).mean(axis=0),
        gap.max(axis=0),
    )
    return {
        name: float(distances.mean()) if len(distances) else np.nan
        for name, distances in zip(SPECTRAL_DISTANCES, per_scan, strict=True)
    }
