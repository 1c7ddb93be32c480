"""Reading traces, fitting models to them, and judging the fit."""

from typing import TYPE_CHECKING

from phasestream.lazy import lazy_exports

__all__ = [
    "DistributionRanking",
    "FitError",
    "FitResult",
    "Interval",
    "StudyError",
    "StudyResult",
    "Trace",
    "TraceError",
    "as_trace",
    "fit",
    "fit_map_to_correlations",
    "fit_map_to_moments",
    "map_correlation_range",
    "rank_distributions",
    "read_trace",
    "refit",
    "study",
    "validate",
    "with_early_exits",
]

if TYPE_CHECKING:
    from phasestream_fitting.distributions import DistributionRanking, rank_distributions
    from phasestream_fitting.fitter import fit
    from phasestream_fitting.maps.early_exits import with_early_exits
    from phasestream_fitting.maps.given import (
        fit_map_to_correlations,
        fit_map_to_moments,
        map_correlation_range,
    )
    from phasestream_fitting.reading import as_trace, read_trace
    from phasestream_fitting.result import FitError, FitResult
    from phasestream_fitting.studies.intervals import Interval, StudyError
    from phasestream_fitting.studies.refits import refit
    from phasestream_fitting.studies.replications import study
    from phasestream_fitting.studies.results import StudyResult
    from phasestream_fitting.trace import Trace, TraceError
    from phasestream_fitting.validation import validate
else:
    __getattr__ = lazy_exports(
        __name__,
        {
            "distributions": ["DistributionRanking", "rank_distributions"],
            "fitter": ["fit"],
            "maps.early_exits": ["with_early_exits"],
            "maps.given": [
                "fit_map_to_correlations",
                "fit_map_to_moments",
                "map_correlation_range",
            ],
            "reading": ["as_trace", "read_trace"],
            "result": ["FitError", "FitResult"],
            "studies.intervals": ["Interval", "StudyError"],
            "studies.refits": ["refit"],
            "studies.replications": ["study"],
            "studies.results": ["StudyResult"],
            "trace": ["Trace", "TraceError"],
            "validation": ["validate"],
        },
    )
