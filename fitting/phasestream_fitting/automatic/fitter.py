"""From the options to a first plan, which a named kind keeps and a search varies."""

import importlib
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar

from threadpoolctl import threadpool_limits

from phasestream_fitting.automatic.gaussian_kinds import (
    Independent,
    LongMemory,
    PhaseTypeSeries,
    ShortMemory,
)
from phasestream_fitting.automatic.search import search
from phasestream_fitting.batches.wrapper import Batches, Spread, ZeroGaps, given_reading
from phasestream_fitting.clock.wrapper import UnderClock, poisson_clock, too_few_days
from phasestream_fitting.kinds import KINDS
from phasestream_fitting.marginals.categories import with_ordered_categories
from phasestream_fitting.options import Fit, FitOptions
from phasestream_fitting.plans import Kind, Part, Plan
from phasestream_fitting.regimes.kind import Regimes, hidden_chains
from phasestream_fitting.result import FitError, FitResult, Progress
from phasestream_fitting.trace import Trace


@dataclass(frozen=True)
class Named(Kind):
    """The kind that `--kind` names, from the fitter in its folder."""

    name: ClassVar[str] = "named"

    def fit(self, part: Part) -> FitResult:
        folder = KINDS[part.options.kind].folder
        fit_kind: Fit = importlib.import_module(f"phasestream_fitting.{folder}.fitter").fit
        return fit_kind(part.trace, part.options, part.progress)


_KINDS = Named, Independent, ShortMemory, LongMemory, PhaseTypeSeries, Regimes
_LAYERS: dict[str, Any] = {
    one.__name__: one for one in (UnderClock, ZeroGaps, Spread, Batches, *_KINDS)
}


def fit_process(
    trace: Trace, options: FitOptions, progress: Progress, *, recorded: object = None
) -> FitResult:
    """The kind, under a clock and in batches where the options or the search say so.

    `recorded` is an earlier fit's plan, which is then followed without a search.
    """
    lags, longest, chooses = options.lags, max(trace.group_lengths), KINDS[options.kind].chooses
    if chooses and lags is not None and lags >= longest:
        raise FitError(f"--lags can be at most {longest - 1:,} for this trace, not {lags:,}")
    known = _read_plan(recorded)
    options = replace(options, cycle=known[1]) if known else options
    whole = Part(with_ordered_categories(trace) if chooses else trace, options, progress)
    plan = known[0] if known else _first_plan(whole)
    # A search's matrices are small, and BLAS's idle threads would spin on the cores that work.
    with threadpool_limits(1 if chooses else None, "blas"):
        plan, result = search(plan, whole) if chooses and not known else (plan, plan.fit(whole))
    result = replace(result, warnings=(*result.warnings, *too_few_days(whole)))
    layers = {type(one).__name__: asdict(one) for one in (*plan.wrappers, plan.kind)}  # type: ignore[call-overload]
    return result.recording(plan={"layers": layers, "period": result.model.period})


def _first_plan(whole: Part) -> Plan:
    options = whole.options
    kind = Independent() if KINDS[options.kind].chooses else Named()
    plan = Plan(kind, (given_reading(whole.trace, options),))
    settled = options.cycle not in (None, "auto") or options.kind != "auto"
    plan = plan.under(UnderClock()) if poisson_clock(whole) and settled else plan
    return next(hidden_chains([plan], whole)) if options.kind == "regimes" else plan


def _read_plan(recorded: Any) -> tuple[Plan, str] | None:
    """With its `--cycle`. A model file's notes can hold anything, so whatever is odd gives None."""
    with suppress(KeyError, TypeError, ValueError, AttributeError):
        *wrappers, kind = (_LAYERS[name](**own) for name, own in recorded["layers"].items())
        period = float(recorded["period"] or 0)
        clocks = [one for one in wrappers if isinstance(one, UnderClock)]
        ordered = Plan(kind, tuple(sorted(wrappers, key=lambda one: one.depth)))
        settings = [value for one in (*wrappers, kind) for value in asdict(one).values()]
        plain = all(isinstance(value, int | str) for value in settings) and hasattr(kind, "fit")
        if plain and bool(clocks) == (period > 0):
            return ordered, repr(period) if period else "none"
    return None
