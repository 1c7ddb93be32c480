"""Reading traces, fitting models to them, and judging the fit."""

from typing import TYPE_CHECKING

from phasestream.lazy import lazy_exports

__all__ = [
    "FitError",
    "FitResult",
    "Trace",
    "TraceError",
    "as_trace",
    "fit",
    "read_trace",
    "validate",
]

if TYPE_CHECKING:
    from phasestream_fitting.fitter import fit
    from phasestream_fitting.reading import as_trace, read_trace
    from phasestream_fitting.result import FitError, FitResult
    from phasestream_fitting.trace import Trace, TraceError
    from phasestream_fitting.validation import validate
else:
    __getattr__ = lazy_exports(
        __name__,
        {
            "fitter": ["fit"],
            "reading": ["as_trace", "read_trace"],
            "result": ["FitError", "FitResult"],
            "trace": ["Trace", "TraceError"],
            "validation": ["validate"],
        },
    )
