"""Markovian arrival processes: their checks, exact statistics and sampler."""
