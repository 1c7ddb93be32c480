"""`fit --kind auto`: the marginals that the user named, then the choice of a model."""

from threadpoolctl import threadpool_limits

from phasestream_fitting.automatic.selection import fit_automatic
from phasestream_fitting.column_options import column_options, with_marginals
from phasestream_fitting.marginals.families import fit_column
from phasestream_fitting.options import FitOptions
from phasestream_fitting.result import FitResult, Progress
from phasestream_fitting.trace import Trace


def fit(trace: Trace, options: FitOptions, progress: Progress) -> FitResult:
    dealt, _ = column_options(trace, options, usual=None)
    fits = {
        index: fit_column(trace, index, own, progress)
        for index, own in dealt.items()
        if not trace.labels[index]  # the default fit orders the labels itself
    }
    # The matrices are small, and BLAS's idle threads would spin on the cores that simulate.
    with threadpool_limits(1, "blas"):
        result = fit_automatic(
            trace,
            marginals={index: one.column for index, one in fits.items()},
            phases=options.phases.general,
            lags=options.lags,
            progress=progress,
        )
    return with_marginals(result, list(fits.values()))
