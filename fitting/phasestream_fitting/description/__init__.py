"""What a trace holds, and what makes a model of it doubtful."""

from phasestream_fitting.description.diagnostics import trace_warnings
from phasestream_fitting.description.summary import Description, describe

__all__ = ["Description", "describe", "trace_warnings"]
