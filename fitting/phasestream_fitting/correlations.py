"""Moved to `measures.correlations`."""

from phasestream_fitting.measures.correlations import lag_pairs, trace_correlations

__all__ = ["lag_pairs", "trace_correlations"]
