"""Moved to `description`."""

from phasestream_fitting.description import trace_warnings

__all__ = ["trace_warnings"]
