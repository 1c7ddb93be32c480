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
    "fit_map_to_correlations",
    "fit_map_to_moments",
    "map_correlation_range",
    "read_trace",
    "validate",
    "with_early_exits",
]

if TYPE_CHECKING:
    from phasestream_fitting.fitter import fit
    from phasestream_fitting.maps.early_exits import with_early_exits
    from phasestream_fitting.maps.given import (
        fit_map_to_correlations,
        fit_map_to_moments,
        map_correlation_range,
    )
    from phasestream_fitting.reading import as_trace, read_trace
    from phasestream_fitting.result import FitError, FitResult
    from phasestream_fitting.trace import Trace, TraceError
    from phasestream_fitting.validation import validate
else:
    __getattr__ = lazy_exports(
        __name__,
        {
            "fitter": ["fit"],
            "maps.early_exits": ["with_early_exits"],
            "maps.given": [
                "fit_map_to_correlations",
                "fit_map_to_moments",
                "map_correlation_range",
            ],
            "reading": ["as_trace", "read_trace"],
            "result": ["FitError", "FitResult"],
            "trace": ["Trace", "TraceError"],
            "validation": ["validate"],
        },
    )
