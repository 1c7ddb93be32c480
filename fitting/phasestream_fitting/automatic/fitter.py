"""The default fit: the simplest candidate that comes as close to the trace as any."""

from threadpoolctl import threadpool_limits

from phasestream_fitting.automatic.candidates import Candidate, candidates
from phasestream_fitting.column_options import own_or_named_columns, with_marginals
from phasestream_fitting.em import convergence_note
from phasestream_fitting.marginals.categories import with_ordered_categories
from phasestream_fitting.measures.score import Scorer, is_about_as_good
from phasestream_fitting.options import FitOptions
from phasestream_fitting.result import FitError, FitResult, Progress
from phasestream_fitting.trace import Trace


def fit(trace: Trace, options: FitOptions, progress: Progress) -> FitResult:
    lags, longest = options.lags, max(trace.group_lengths)
    if lags is not None and lags >= longest:
        raise FitError(f"--lags can be at most {longest - 1:,} for this trace, not {lags:,}")
    progress("measuring the trace")
    trace = with_ordered_categories(trace)
    columns, fits = own_or_named_columns(trace, options, progress)
    named = [trace.names.index(one.column.name) for one in fits]
    scorer, phases, tried = Scorer(trace, lags), options.phases.general, []
    # The matrices are small, and BLAS's idle threads would spin on the cores that do the work.
    with threadpool_limits(1, "blas"):
        for one in candidates(
            scorer, columns, progress, named=named, phases=phases, lags=lags, room=options.room
        ):
            tried.append(one)
            if one.suffices:
                break
    best = min(one.score.total for one in tried)
    chosen = next(one for one in tried if is_about_as_good(one.score.total, best))
    result = FitResult(chosen.model, _notes(chosen, tried), (), chosen.converged)
    table = {one.label: {k: round(v, 5) for k, v in one.score._asdict().items()} for one in tried}
    return with_marginals(result.recording(chosen=chosen.label, candidates=table), fits)


def _notes(chosen: Candidate, tried: list[Candidate]) -> tuple[str, ...]:
    what = chosen.label + (f" ({chosen.details})" if chosen.details else "")
    if len(tried) == 1:
        return (f"chose {what}: the trace shows no dependence beyond chance",)
    reason = "the trace is as close to it as its own samples are"
    reason = reason if chosen.suffices else "no simpler model comes as close to the trace"
    scores = ", ".join(f"{one.label} {one.score.total:.3f}" for one in tried)
    notes = f"chose {what}: {reason}", f"scores of the candidates (0 is best): {scores}"
    return notes if chosen.converged else (*notes, convergence_note(False))
