"""Fitting a Gaussian-driven model: its marginals, then its base to the trace's correlations."""
