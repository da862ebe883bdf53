"""A smooth curve through measured shifts, only as flexible as they support.

The curve is a Gaussian process over the run, whose times are scaled to 0..1. Its size, its
stiffness and the scatter of single peaks about it are chosen by marginal likelihood, and no
drift at all is one of the choices.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline
from scipy.special import softmax

from sweeps.plugin import Floats

_INTERVALS = 48  # of the spline: about three to the shortest of the lengths below
_KNOTS = np.arange(-3, _INTERVALS + 4) / _INTERVALS
_CENTRES = _KNOTS[2:-2]
# Of a drift, in shares of the run, four to a decade.
_SIZES = np.concatenate([[0.0], np.geomspace(1e-5, 1.0, 21)])
# Over which a drift changes, in shares of the run; the first is a constant shift.
_SMOOTH_LENGTHS = (np.inf, 4.0, 1.5, 0.8, 0.5, 0.33, 0.22, 0.15, 0.1, 0.06)
_ROUGH_LENGTHS = (3.0, 0.8, 0.2)  # likewise, for drifts with kinks
_SURE_SLOPE = 1.0  # in standard errors: a slope this sure is half kept beyond the last peak
_COST_OF_CHOICE = 3.0  # about the log of the number of distinct families and sizes
_NEGLIGIBLE = 1e-9  # of the largest shape's variance; lesser shapes are left out


def splines(place: Floats) -> Floats:
    """The cubic B-splines at each place; a curve is their weighted sum."""
    if not len(place):
        return np.empty((0, len(_CENTRES)))
    return BSpline.design_matrix(np.clip(place, 0, 1), _KNOTS, 3).toarray()


@functools.cache
def shapes(length: float, rough: bool = False, tolerance: float = _NEGLIGIBLE) -> Floats:
    """Spline weights, a column per shape, whose sum with N(0, 1) factors is a random drift."""
    apart = np.abs(_CENTRES[:, None] - _CENTRES) / length
    if rough:  # Matérn 3/2
        covariance = (1 + np.sqrt(3) * apart) * np.exp(-np.sqrt(3) * apart)
    else:
        covariance = np.exp(-0.5 * apart**2)
    sizes, vectors = np.linalg.eigh(covariance + 1.0)
    keep = sizes > tolerance * sizes[-1]
    return vectors[:, keep] * np.sqrt(sizes[keep] / 2)


@functools.cache
def powers(degree: int) -> Floats:
    """Spline weights of the polynomials up to a degree of 3, which the splines hold exactly."""
    place = np.linspace(0, 1, 200)
    return np.linalg.lstsq(splines(place), np.vander(2 * place - 1, degree + 1))[0].astype(float)


def _families() -> list[Floats]:
    return [shapes(length) for length in _SMOOTH_LENGTHS] + [
        shapes(length, rough=True) for length in _ROUGH_LENGTHS
    ]


@dataclass(frozen=True, eq=False)
class Drift:
    """The posterior of the spline weights, and the log likelihood of the shifts."""

    weights: Floats
    root: Floats  # times its transpose, the covariance of the weights
    log_likelihood: float
    family: Floats | None = None

    def __call__(self, place: Floats) -> Floats:
        return BSpline(_KNOTS, self.weights, 3)(np.clip(place, 0, 1))

    def slope(self, place: Floats) -> Floats:
        return BSpline(_KNOTS, self.weights, 3)(np.clip(place, 0, 1), nu=1)

    def variance(self, basis: Floats) -> Floats:
        return ((basis @ self.root) ** 2).sum(axis=1)


def fit_drift(basis: Floats, shift: Floats, variance: Floats, only: Floats | None = None) -> Drift:
    """The drift of the likeliest family and size. `basis` is `splines` at the shifts' places.

    `only` names the one family to try.
    """
    drifts = _drifts(basis, shift, variance, _families() if only is None else [only])
    return max(drifts, key=lambda drift: drift.log_likelihood)


def trend_of(place: Floats, shift: Floats, variance: Floats) -> Drift:
    """The drift to use once the pairs are settled: cautious beyond them, and honest in doubt."""
    drift = _average(splines(place), shift, variance)
    return _levelled(drift, place.min(initial=1), place.max(initial=0))


def _average(basis: Floats, shift: Floats, variance: Floats) -> Drift:
    """All families, each by its likelihood. Where they disagree, the variance shows it."""
    drifts = list(_drifts(basis, shift, variance, [*_families(), powers(1), powers(2)]))
    scores = np.array([drift.log_likelihood for drift in drifts])
    shares = softmax(scores)
    # No drift stays exactly none, and the others only say how far that could be off.
    mean = shares @ np.array([drift.weights for drift in drifts]) * (scores.argmax() > 0)
    roots = [np.column_stack([drift.root, drift.weights - mean]) for drift in drifts]
    root = np.hstack([np.sqrt(share) * root for share, root in zip(shares, roots, strict=True)])
    return Drift(mean, np.transpose(np.linalg.qr(root.T, mode="r")), float(scores.max()))


def _levelled(drift: Drift, first: float, last: float) -> Drift:
    """Before the place `first` and after `last`, keep of the slope only what is sure.

    A curve that is free to swing there does more harm than a shift that stays as it was.
    """
    steps, doubts = np.diff(drift.weights), (np.diff(drift.root, axis=0) ** 2).sum(axis=1)
    kept = steps**2 / (steps**2 + _SURE_SLOPE**2 * doubts + 1e-300)
    # A step between two weights shapes the curve for an interval and a half to either side.
    before = np.flatnonzero(_CENTRES[1:] + 1 / _INTERVALS <= first)[::-1]
    after = np.flatnonzero(_CENTRES[:-1] - 1 / _INTERVALS >= last)
    weights = drift.weights.copy()
    for side, sign in ((before, -1), (after, 1)):
        lost = steps[side] * (1 - np.minimum.accumulate(kept[side]))
        weights[side + (sign > 0)] -= sign * np.cumsum(lost)
    root = np.column_stack([drift.root, drift.weights - weights])
    return Drift(weights, root, drift.log_likelihood)


def _drifts(
    basis: Floats, shift: Floats, variance: Floats, families: list[Floats]
) -> Iterator[Drift]:
    """No drift, and then that of each family at its likeliest size."""
    weighted = basis / variance[:, None]
    gram, pull = weighted.T @ basis, weighted.T @ shift
    undrifted = -0.5 * float(np.sum(shift**2 / variance + np.log(2 * np.pi * variance)))
    yield Drift(np.zeros(len(pull)), np.zeros((len(pull), 1)), undrifted)
    for family in families:
        strengths, vectors = np.linalg.eigh(family.T @ gram @ family)
        directions = family @ vectors
        loads = pull @ directions
        squares = _SIZES[:, None] ** 2
        growth = 1 + squares * np.maximum(strengths, 0)
        gains = 0.5 * (squares * loads**2 / growth - np.log(growth)).sum(axis=1)
        size = int(gains.argmax())
        spread = squares[size] / growth[size]
        log_likelihood = undrifted + gains[size] - _COST_OF_CHOICE
        yield Drift(
            directions @ (spread * loads), directions * np.sqrt(spread), log_likelihood, family
        )
