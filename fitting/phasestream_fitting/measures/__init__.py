"""Measuring rows against a trace."""
