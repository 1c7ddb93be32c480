"""Refits: models that the trace could as well have given.

A refit is fitted to a sample of the model that is as long as the trace was, with the first fit's
options and the plan that it chose. Refit k depends only on the model, the seed and k.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from phasestream.clock.process import Clock
from phasestream.errors import ModelError
from phasestream.gaussian.process import GaussianModel
from phasestream.marginals.discrete import Categorical
from phasestream.marginals.parametric import Exponential
from phasestream.model import Model
from phasestream_fitting.fitter import fit_again
from phasestream_fitting.measures.anonymous import visits_in
from phasestream_fitting.options import ByColumn
from phasestream_fitting.result import FitError, Progress, silent
from phasestream_fitting.studies import table_refits
from phasestream_fitting.studies.hidden_dependence import with_hidden_dependence
from phasestream_fitting.studies.intervals import StudyError
from phasestream_fitting.studies.recorded_fit import recorded, recorded_options, sampled_trace
from phasestream_fitting.threads import side_by_side

REFITS = 16
_PURPOSE = 0x7265666974  # keeps the samples apart from the streams of a user's same seed
_ATTEMPTS = 5  # a very short sample may allow no fit, where the trace did
_MOST_TALLIED = 1_000_000  # values that stand for a frequency table of more
_KEPT_NOTES = "kind", "options", "plan", "visits", "trace", "table"


def refit(
    model: Model,
    refits: int = REFITS,
    *,
    seed: int = 1,
    rows: int | None = None,
    progress: Progress = silent,
) -> list[Model]:
    """Models that the data behind `model` could as well have given; see docs/error-bars.md.

    `rows` is the length of those data, for a model whose notes do not give it.
    """
    numbers, found = range(1, checked_whole(refits, "refits", 1) + 1), {}

    def keep(number: int, one: Model) -> None:
        found[number] = one
        progress(f"{len(found)} of {refits} refits are done")

    Refitter.of(model, seed, rows).each(numbers, keep)
    return [found[number] for number in numbers]


def checked_whole(value: Any, name: str, least: int) -> int:
    if (
        not isinstance(value, Integral)
        or isinstance(value, bool)
        or not least <= int(value) < 2**64
    ):
        raise StudyError(f"{name} must be a whole number from {least} up, not {value!r}")
    return int(value)


@dataclass(frozen=True, eq=False)
class Refitter:
    model: Model
    seed: int
    rows: float  # or the events that a table counted
    note: str = ""  # what had to be assumed

    @classmethod
    def of(cls, model: Model, seed: int, rows: int | None = None) -> "Refitter":
        """Raises now what would stop every refit."""
        if not isinstance(model, Model):
            raise StudyError(f"refits need a model, such as fit(...).model, not {model!r}")
        seed, by_rates = checked_whole(seed, "the seed", 0), _is_its_rates(model)
        if model.clock and not (model.period or by_rates):
            raise FitError(
                "no fit gives a schedule with an inner model of its own, so it has no refits; "
                "refit the inner model, and put the schedule around each"
            )
        if not by_rates:
            recorded_options(model)
        by_hand = not ("kind" in model.fit or by_rates)
        note = "the model has no notes on its fit, so its refits get the default fit" * by_hand
        if rows is not None:
            return cls(model, seed, checked_whole(rows, "rows", 2), note)
        table = recorded(model, "table")
        if isinstance(model, Clock) and isinstance(table.get("rows"), int):
            events = table_refits.table_events(model)
            if not table.get("counted", "counts" in recorded(model, "options")):
                note = (
                    "the table does not say how many events its rates rest on, so they are taken "
                    f"to be the {events:,.0f} of its own intervals; if there were more, pass --rows"
                )
            return cls(model, seed, events, note)
        known = table.get("total") if table else recorded(model, "trace").get("rows")
        if not isinstance(known, int | float) or not known >= 2:
            what = "values the table counted" if table else "rows the model was fitted to"
            raise FitError(f"the model's notes do not say how many {what}; give that with --rows")
        return cls(model, seed, known, note)

    def record(self, number: int) -> dict[str, object]:
        """What a refit's file keeps under `fit.refit`, which tells it from all others."""
        return {"of": self.model.digest, "seed": self.seed, "number": number, "rows": self.rows}

    def each(self, numbers: Iterable[int], keep: Callable[[int, Model], None]) -> None:
        """Make these refits side by side, and hand each over as soon as it is done."""
        with threadpool_limits(1, "blas"):
            side_by_side(lambda number: keep(number, self.refit(number)), numbers)

    def refit(self, number: int) -> Model:
        """Numbers count from 1."""
        random = np.random.default_rng([_PURPOSE, number, self.seed])
        for attempts_left in reversed(range(_ATTEMPTS)):
            try:
                found: Any = self._drawn(random)  # every kind is a dataclass
                break
            except (FitError, ModelError) as error:
                if not attempts_left:
                    raise FitError(
                        f"refit {number} failed on {_ATTEMPTS} samples: {error}"
                    ) from None
        notes = {key: self.model.fit[key] for key in _KEPT_NOTES if key in self.model.fit}
        result: Model = replace(found, fit=notes | {"refit": self.record(number)})
        return result

    def _drawn(self, random: np.random.Generator) -> Model:
        model, rows = self.model, round(self.rows)
        if isinstance(model, Clock) and _is_its_rates(model):
            return table_refits.recounted(model, self.rows, random)
        options = recorded_options(model)
        if options.weights and isinstance(model, GaussianModel):
            if isinstance(model.columns[0].marginal, Categorical):
                return table_refits.retallied(model, rows, random)
            named = options.marginal or options.phases or options.shapes or options.bin_width
            marginal = options.marginal if named else ByColumn("empirical")
            options = replace(options, kind="iid", weights=None, marginal=marginal)  # type: ignore[arg-type]
            rows = min(rows, _MOST_TALLIED)
        sample = sampled_trace(model, rows, int(random.integers(2**63)))
        found = fit_again(sample, options, model.fit.get("plan")).model
        if (visits := visits_in(model)) and visits.closed:
            found = found.closed_loop()
        # Whoever names a kind has settled what dependence there is.
        return with_hidden_dependence(found, rows, random) if options.kind == "auto" else found


def _is_its_rates(model: Model) -> bool:
    """Whether it is a clock with nothing to fit but its rates, and no trace behind it."""
    if not isinstance(model, Clock) or recorded(model, "trace") or model.shifts:
        return False
    inner = model.inner
    is_poisson = inner.process == "independent" and isinstance(
        inner.columns[0].marginal, Exponential
    )
    return is_poisson and len(inner.columns) == 1
