"""Metabolite concentrations from 1-D proton spectra, after Schleif et al. (2011)."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
