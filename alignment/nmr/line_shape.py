"""The shape of a line, and spectra drawn from lines in that shape."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from alignment.readers.nmr.phase import Complexes
from sweeps.plugin import Floats

_GAUSS = np.pi**2 / (4 * np.log(2))  # a Gaussian of full width w decays as exp(-this·w²·t²)
# Limits of a shape, in widths of the reference: room for bad shims, but not for a second line.
_NARROWEST, _WIDEST, _FURTHEST_SHOULDER = 0.2, 2, 3
_MOST_PHASE = 0.7  # radians, or 40°: well over what phasing leaves
_LARGEST_SHOULDER = 0.45  # of the area, so that two of them leave some to the main line
_POINTS_PER_WIDTH = 5  # of the grid that lines are drawn on; a coarser one is quicker, and rings


class LineShape(NamedTuple):
    """A Voigt line and two shoulders: the paper's three exponentials (section 2.4).

    Widths are full widths at half height, in Hz. A shoulder has a share of the area, an offset
    and a width beyond the main line's.
    """

    lorentz: float
    gauss_squared: float = 0.0
    phase: float = 0.0
    first_share: float = 0.0
    first_offset: float = 0.0
    first_width: float = 0.0
    second_share: float = 0.0
    second_offset: float = 0.0
    second_width: float = 0.0

    def decay(self, seconds: Floats) -> Complexes:
        """The Fourier transform of a line of unit area."""
        first, second = self._shoulders(seconds)
        mixed = 1 + self.first_share * (first - 1) + self.second_share * (second - 1)
        return self._main(seconds) * mixed

    def gradient(self, seconds: Floats) -> Complexes:
        """The derivative of `decay` by each field, a row each."""
        whole, main = self.decay(seconds), self._main(seconds)
        rows = [-np.pi * seconds * whole, -_GAUSS * seconds**2 * whole, 1j * whole]
        shares = self.first_share, self.second_share
        for share, shoulder in zip(shares, self._shoulders(seconds), strict=True):
            by_width = -np.pi * seconds * share * shoulder * main
            rows += [(shoulder - 1) * main, 2j * by_width, by_width]
        return np.array(rows)

    def relative_gradient(self, seconds: Floats) -> Complexes:
        """`gradient` over `decay`. The widths cancel; left in, they would underflow."""
        sharp = self._replace(lorentz=0.0, gauss_squared=0.0)
        return sharp.gradient(seconds) / sharp.decay(seconds)

    @staticmethod
    def limits(width: float) -> tuple[Floats, Floats]:
        """The range of each field for a line about `width` Hz wide."""
        lower = LineShape(
            _NARROWEST * width, 0, -_MOST_PHASE, *(0, -_FURTHEST_SHOULDER * width, 0) * 2
        )
        upper = LineShape(
            _WIDEST * width,
            _WIDEST * width**2,
            _MOST_PHASE,
            *(_LARGEST_SHOULDER, _FURTHEST_SHOULDER * width, _WIDEST * width) * 2,
        )
        return np.array(lower), np.array(upper)

    def _main(self, seconds: Floats) -> Complexes:
        damping = np.pi * self.lorentz * seconds + _GAUSS * self.gauss_squared * seconds**2
        return np.exp(1j * self.phase - damping)

    def _shoulders(self, seconds: Floats) -> list[Complexes]:
        shoulders = (self.first_offset, self.first_width), (self.second_offset, self.second_width)
        return [np.exp(-np.pi * (width + 2j * offset) * seconds) for offset, width in shoulders]


class Canvas:
    """A stretch of `size` points, `step` Hz apart, on which lines about `width` Hz wide are drawn.

    Drawing is a product of Fourier transforms, so its cost does not grow with the number of lines.
    It is right to 0.2 % of a line's height.
    """

    def __init__(self, span: float, step: float, width: float) -> None:
        self.step = step
        self.size = 2 * fft.next_fast_len(math.ceil(span / step / 2), real=True)
        self.fineness = math.ceil(_POINTS_PER_WIDTH * step / width)
        self._points = self.size * self.fineness
        self.seconds = fft.rfftfreq(self._points, step / self.fineness)
        self._sharpen = self.fineness / step / np.sinc(fft.rfftfreq(self._points)) ** 4

    def lines(self, hertz: Floats, intensity: Floats) -> Complexes:
        """The Fourier transform of lines at `hertz` from the first point."""
        place = np.clip(hertz * (self.fineness / self.step), 1, self._points - 3)
        below = place.astype(int)
        sides = np.array([place - below, 1 - place + below])
        # A cubic spline blurs a line equally wherever it falls, so the blur can be undone.
        outer = sides * sides * sides / 6
        shares = np.vstack([2 / 3 - sides * sides + 3 * outer, outer])
        places = below + np.array([[0], [1], [2], [-1]])
        spread = np.bincount(places.ravel(), (shares * intensity).ravel(), self._points)
        return fft.rfft(spread) * self._sharpen

    def draw(self, transforms: Complexes) -> Floats:
        """Intensity per Hz at each point, for each row of `lines(...) * decay(seconds)`."""
        return self.draw_finely(transforms)[..., :: self.fineness]

    def draw_finely(self, transforms: Complexes) -> Floats:
        """The same at `fineness` times as many points, enough to be transformed again."""
        return fft.irfft(transforms, self._points)
