"""A measure of fit that unknown compounds cannot dominate."""

import numpy as np
from scipy import ndimage

from alignment.nmr.baseline import noise_level
from alignment.nmr.preparation import Prepared
from sweeps.plugin import Floats

_MODEL_ERROR = 0.02  # no library matches a real signal more closely than about this share
_SPAN_WIDTHS = 3  # line widths over which the misfit is averaged: a line and its feet
# How far a fit may rise above the spectrum for nothing: noise levels, and a share of the signal.
_FREE_SIGMAS, _FREE_SHARE = 3, 0.1
_LEAST_NOISE = 1e-4  # of the strongest signal, since synthetic spectra may have no noise


class Misfit:
    """The sum over points of log(expected variance + local mean square of the residual).

    This is the likelihood when each stretch has its own unknown variance. Where something is not
    explained the variance is large, so a metabolite is measured by its multiplets that do fit.
    An unknown compound can only add to the spectrum, so a fit that rises above it pays in full.
    """

    def __init__(self, spectrum: Prepared) -> None:
        self.usable = spectrum.usable.astype(float)
        points_per_width = spectrum.width / (spectrum.step * spectrum.frequency)
        self.span = 2 * round(_SPAN_WIDTHS * points_per_width / 2) + 1
        signal = self.local_mean(np.abs(spectrum.corrected))
        self.noise = max(spectrum.noise, _LEAST_NOISE * signal.max())
        # Zero-filling and apodisation make neighbouring points share their noise.
        summed = noise_level(self.local_mean(spectrum.values), spectrum.usable, spectrum.step)
        self.summed_noise = max(self.noise, summed * np.sqrt(self.span))
        self.variance = self.noise**2 + (_MODEL_ERROR * signal) ** 2
        self.leeway = _FREE_SIGMAS * self.noise + _FREE_SHARE * np.maximum(
            signal, np.abs(spectrum.corrected)
        )

    def local_mean(self, values: Floats) -> Floats:
        return ndimage.uniform_filter1d(values, self.span, mode="constant")

    def _overshoot(self, residual: Floats) -> Floats:
        return np.maximum(-residual / self.leeway - 1, 0)

    def cost(self, residual: Floats) -> float:
        local = self.variance + self.local_mean(self.usable * residual**2)
        above = np.sqrt(1 + self._overshoot(residual) ** 2) - 1
        return float((np.log(local) + 2 * above) @ self.usable)

    def weights(self, residual: Floats) -> Floats:
        """The sum of squares with these weights has the slope of the cost."""
        local = self.variance + self.local_mean(self.usable * residual**2)
        over = self._overshoot(residual)
        above = over / (np.sqrt(1 + over**2) * (1 + over) * self.leeway**2)
        return self.usable * (np.abs(self.local_mean(self.usable / local)) + above)
