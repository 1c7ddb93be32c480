"""Fitting Markovian arrival processes."""
