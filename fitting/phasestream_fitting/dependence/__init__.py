"""Fitting the Gaussian base to a trace's correlations."""
