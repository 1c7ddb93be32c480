"""What a trace holds, and what makes a model of it doubtful."""

from phasestream_fitting.description.diagnostics import NO_CYCLE, trace_warnings
from phasestream_fitting.description.summary import Description, describe

__all__ = ["NO_CYCLE", "Description", "describe", "trace_warnings"]
