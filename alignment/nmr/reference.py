"""The singlet of DSS or TSP: the zero of the scale, the line shape and the unit of area."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, signal

from alignment.nmr.line_shape import Canvas, LineShape
from sweeps.plugin import Floats, InputError

PROTONS = 9  # of the trimethylsilyl group
# In 4.7 % of the molecules the silicon is ²⁹Si, which splits the singlet by 6.6 Hz.
SILICON_29 = 0.047
SATELLITES_HZ = np.array([-3.3, 3.3])

# How far from 0 the singlet may lie in a referenced spectrum, and in any other.
NEAR_PPM, _FAR_PPM = 0.05, 0.35
_WIDEST_HZ = 12.0  # a wider peak is a hump, not the reference
_OVER_NOISE = 10  # times the noise; a weaker peak would give no line shape
_WATER_PPM = 4.3  # water, which may dwarf everything, lies above this
# At 0 ppm, of the tallest peak and of the tallest nearby: less is a satellite or an impurity.
_SHARE_OF_TALLEST, _SHARE_OF_NEARBY = 1e-3, 0.1
# Away from 0 ppm it must be so many times any peak beyond its satellites, and fairly tall.
_OWN_HZ, _ALONE, _SHARE_IF_AWAY = 5, 3, 0.01
# To each side, so that the fit sees both satellites and some baseline.
_FITTED_WIDTHS, _FITTED_HZ = 12, 20
_FOOT_WIDTHS = 6  # a peak's foot is sought within so many of the widest, so humps add no height
_CANVAS_SPANS = 10  # times the fitted range, so that the tails that wrap around are negligible
# Where the fit starts, in widths. A Lorentzian of height 1 has about this area (π/2).
_START_AREA, _START_LORENTZ, _START_GAUSS_SQUARED = 1.5, 0.7, 0.1
# Shares of the area, inside their bounds so that they can move either way.
_START_SATELLITES, _START_SHOULDER = 0.02, 0.1
# The shoulders' further widths; unlike, so that they can part.
_START_SHARP, _START_BROAD = 0.2, 0.5
# The fit does not move a shoulder across the line, so they start on both sides and on each.
_START_OFFSETS = ((-0.6, 0.6), (0.6, 1.8), (-0.6, -1.8))
_MOST_EVALUATIONS = 60  # from each start; this bounds the time, and the polish refines the shape


class Singlet(NamedTuple):
    ppm: float
    width: float  # Hz, at half height


class Reference(NamedTuple):
    ppm: float
    area: float  # of one proton, over Hz
    satellites: float  # their share of the area; a simulated spectrum may have none
    shape: LineShape


def find_singlet(
    ppm: Floats, values: Floats, frequency: float, noise: float, label: str
) -> Singlet:
    """The peak at 0 ppm or, in a spectrum not yet referenced, one that stands alone near it."""
    around = np.abs(ppm) < _FAR_PPM
    hertz = (ppm[1] - ppm[0]) * frequency
    reach = max(3, round(_FOOT_WIDTHS * _WIDEST_HZ / hertz))
    peaks, found = signal.find_peaks(
        values[around],
        prominence=_OVER_NOISE * noise,
        width=(0, _WIDEST_HZ / hertz),
        wlen=2 * reach + 1,
    )
    places, heights = ppm[around][peaks], found["prominences"]
    tallest = np.ptp(values[(ppm < _WATER_PPM) | around]) if around.any() else 0.0
    near = (np.abs(places) <= NEAR_PPM) & (heights > _SHARE_OF_TALLEST * tallest)
    near &= heights >= _SHARE_OF_NEARBY * heights.max(initial=0)
    if near.any():
        best = int(np.where(near, heights, 0).argmax())
        return Singlet(places[best], found["widths"][best] * hertz)
    if len(peaks):
        best = int(heights.argmax())
        others = heights[np.abs(places - places[best]) * frequency > _OWN_HZ].max(initial=0)
        if heights[best] > max(_ALONE * others, _SHARE_IF_AWAY * tallest):
            return Singlet(places[best], found["widths"][best] * hertz)
    covered = "" if around.any() else f" (the spectrum spans {ppm[0]:.4g} to {ppm[-1]:.4g} ppm)"
    raise InputError(
        f"{label}: no reference peak within {_FAR_PPM} ppm of 0{covered}; "
        "the singlet of DSS or TSP is needed for shifts, line shape and concentrations"
    )


def measure(ppm: Floats, values: Floats, frequency: float, singlet: Singlet) -> Reference:
    """Fit the line shape, with a straight baseline, to the singlet."""
    step, width = (ppm[1] - ppm[0]) * frequency, singlet.width
    hertz = (ppm - singlet.ppm) * frequency
    chosen = np.flatnonzero(np.abs(hertz) < max(_FITTED_WIDTHS * width, _FITTED_HZ))
    hertz, height = hertz[chosen], np.ptp(values[chosen])
    observed = (values[chosen] - values[chosen].min()) / height
    canvas = Canvas(_CANVAS_SPANS * np.ptp(hertz), step, width)
    seconds = canvas.seconds
    singlet_lines = canvas.lines(np.array([-hertz[0]]), np.ones(1))
    splitting = np.cos(2 * np.pi * SATELLITES_HZ[0] * seconds) - 1
    lower, upper = LineShape.limits(width)
    # Parameters: area, centre, satellites, the baseline's level and slope, then the shape.
    lower = np.array([0, -width, 0, -np.inf, -np.inf, *lower])
    upper = np.array([np.inf, width, SILICON_29, np.inf, np.inf, *upper])
    straight = np.array([np.ones(len(hertz)), hertz / hertz[-1]])

    def jacobian(p: Floats) -> Floats:
        shape = LineShape(*p[5:])
        centred = singlet_lines * np.exp(-2j * np.pi * p[1] * seconds)
        lines, decay = centred * (1 + p[2] * splitting), shape.decay(seconds)
        rows = [lines, -2j * np.pi * seconds * p[0] * lines, p[0] * centred * splitting]
        transforms = np.vstack([np.array(rows) * decay, p[0] * lines * shape.gradient(seconds)])
        drawn = canvas.draw(transforms)[:, : len(hertz)]
        return np.vstack([drawn[:3], straight, drawn[3:]]).T

    def residual(p: Floats) -> Floats:
        lines = singlet_lines * np.exp(-2j * np.pi * p[1] * seconds) * (1 + p[2] * splitting)
        drawn = canvas.draw(lines * LineShape(*p[5:]).decay(seconds))[: len(hertz)]
        return p[0] * drawn + p[3:5] @ straight - observed

    common = (
        _START_AREA * width,
        0,
        _START_SATELLITES,
        0,
        0,
        _START_LORENTZ * width,
        _START_GAUSS_SQUARED * width**2,
        0,
    )
    starts = [
        [
            *common,
            _START_SHOULDER,
            first * width,
            _START_SHARP * width,
            _START_SHOULDER,
            second * width,
            _START_BROAD * width,
        ]
        for first, second in _START_OFFSETS
    ]
    fits = [
        optimize.least_squares(
            residual, start, jacobian, (lower, upper), max_nfev=_MOST_EVALUATIONS
        )
        for start in starts
    ]
    area, centre, satellites, _, _, *shape = min(fits, key=lambda fit: fit.cost).x
    position = singlet.ppm + centre / frequency
    return Reference(position, area * height / PROTONS, satellites, LineShape(*shape))
