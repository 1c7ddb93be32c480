"""Turns files, arrays and data frames into traces."""

from phasestream_fitting.reading.reader import as_trace, read_trace

__all__ = ["as_trace", "read_trace"]
