"""Distributions of a single column."""
