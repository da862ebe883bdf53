"""Sweeps of evolutionary algorithms: studies, runs and their analysis."""
