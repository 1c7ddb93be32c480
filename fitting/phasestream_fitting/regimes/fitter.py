"""`fit --kind regimes`."""

from threadpoolctl import threadpool_limits

from phasestream_fitting.column_options import own_or_named_columns, with_marginals
from phasestream_fitting.em import convergence_note
from phasestream_fitting.marginals.categories import with_ordered_categories
from phasestream_fitting.measures.score import Scorer
from phasestream_fitting.options import FitOptions
from phasestream_fitting.regimes.search import fit_regimes, in_words
from phasestream_fitting.result import FitError, FitResult, Progress
from phasestream_fitting.trace import Trace

_ROWS_PER_STATE = 4


def fit(trace: Trace, options: FitOptions, progress: Progress) -> FitResult:
    rows, states = len(trace.values), options.states
    if states and states > (most := max(rows // _ROWS_PER_STATE, 1)):
        raise FitError(f"--states can be at most {most:,} for {rows:,} rows, not {states}")
    if options.phases.general and not options.marginal:
        raise FitError("--phases sizes a phase-type --marginal; for hidden states, pass --states")
    trace = with_ordered_categories(trace)
    columns, fits = own_or_named_columns(trace, options, progress)
    # The matrices are small, and BLAS's idle threads would spin on the cores that do the work.
    with threadpool_limits(1, "blas"):
        found = fit_regimes(Scorer(trace), columns, progress, room=options.room, states=states)
    how = "" if states else "; the states were doubled while held-out stretches grew more likely"
    notes = [f"regimes: {in_words(found.model)}{how}", convergence_note(found.converged)]
    if states and min(chain.states for chain in found.model.chains) < states:
        notes.append(f"the other states of the {states} were left out, as no row came from them")
    return with_marginals(FitResult(found.model, tuple(notes), (), found.converged), fits)
