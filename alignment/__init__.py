"""Instrument files, peak fitting, chromatogram alignment and NMR profiling."""
