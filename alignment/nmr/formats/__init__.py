"""Bruker, Varian, JCAMP-DX and text spectra, told apart by their content."""

from alignment.nmr.formats.detection import is_nmr, read_spectra, read_spectrum

__all__ = ["is_nmr", "read_spectra", "read_spectrum"]
