"""The search of the default fit: parts propose whole models, and one loop chooses among them.

docs/choosing-a-model.md describes the procedure. To add a wrapper or a kind, add its proposer.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from phasestream.naming import in_words
from phasestream_fitting.automatic.gaussian_kinds import Independent, long_memory, short_memory
from phasestream_fitting.batches.wrapper import as_judged, other_reading
from phasestream_fitting.clock.wrapper import cycle, kept_gaps, poisson_clock, shifts
from phasestream_fitting.measures.score import Judge, Score, is_about_as_good
from phasestream_fitting.plans import Part, Plan, Proposer
from phasestream_fitting.regimes.kind import (
    Regimes,
    hidden_chains,
    joint_chains,
    other_blocks,
    slow_chain,
)
from phasestream_fitting.result import FitResult
from phasestream_fitting.threads import side_by_side

# From simple to rich. Batches are judged again, since hidden states may draw the ties as well.
_SIMPLE: tuple[Proposer, ...] = cycle, kept_gaps, other_reading, short_memory
_RICH: tuple[Proposer, ...] = (
    hidden_chains,
    slow_chain,
    shifts,
    joint_chains,
    other_blocks,
    other_reading,
    long_memory,
)


class Trial(NamedTuple):
    plan: Plan
    score: Score


def search(first: Plan, whole: Part) -> tuple[Plan, FitResult]:
    """`first` has the wrappers that the options ask for, and the simplest kind that they allow."""
    contest = _Contest(first, whole)
    for step, propose in enumerate((*_SIMPLE, *_RICH)):
        if step >= len(_SIMPLE) and contest.is_settled():
            break
        contest.judge(propose(contest.ranking(), whole))
    return contest.winner().plan, contest.result()


class _Contest:
    """The plans that were tried, in their order, which is from simple to rich."""

    def __init__(self, first: Plan, whole: Part) -> None:
        whole.progress("measuring the trace")
        self._whole = whole
        self._judge = Judge(as_judged(whole), whole.options.lags, poisson_clock(whole))
        self._trials: list[Trial] = []
        self._enough: dict[Plan, bool] = {}
        self.judge([first])

    def judge(self, plans: Iterable[Plan]) -> None:
        known = [one.plan for one in self._trials]
        new = [plan for plan in dict.fromkeys(plans) if plan not in known and self._allows(plan)]
        models = []
        for plan in new:
            self._whole.progress(f"trying {plan.kind.name}")
            models.append(plan.fit(self._whole, self._judge.rounds).model)
        self._trials += map(Trial, new, side_by_side(self._judge.score, models))

    def _allows(self, plan: Plan) -> bool:
        return self._whole.options.kind == "auto" or isinstance(plan.kind, Regimes)

    def winner(self) -> Trial:
        """The best of the simplest form that is about as good as any."""
        ranked = sorted(self._trials, key=lambda one: one.score.total)
        best = ranked[0].score.total
        form = next(
            one.plan.form for one in self._trials if is_about_as_good(one.score.total, best)
        )
        return next(one for one in ranked if one.plan.form == form)

    def ranking(self) -> list[Plan]:
        return [one.plan for one in sorted(self._trials, key=lambda one: one.score.total)]

    def is_settled(self) -> bool:
        """Whether the winner could have made the trace. With long memory that proves little."""
        plan, score = self.winner()
        if plan.kind.long_memory:
            return False
        if plan not in self._enough:
            # Once another kind was worth trying, a trace that is merely possible is not enough.
            typically = len({one.plan.kind for one in self._trials}) > 1
            model = plan.fit(self._whole).model
            self._enough[plan] = self._judge.could_have_made(model, score, typically=typically)
        return self._enough[plan]

    def result(self) -> FitResult:
        """The winner, with the reason, and the best score of each kind."""
        plan = self.winner().plan
        result = plan.fit(self._whole)
        reason = f"no simpler one of the {len(self._trials)} models tried is as close to the trace"
        if self._enough.get(plan):
            reason = "the trace is as close to it as its own samples are"
            if isinstance(plan.kind, Independent) and len(self._trials) == 1:
                reason = "the trace shows no dependence beyond chance"
        by_kind = {one.plan.kind.name: one.score for one in self._trials}
        for one in [*sorted(self._trials, key=lambda one: -one.score.total), self.winner()]:
            by_kind[one.plan.kind.name] = one.score
        notes = [*result.notes, f"chose {in_words(result.model)}: {reason}"]
        if len(by_kind) > 1:
            scores = ", ".join(f"{name} {one.total:.3f}" for name, one in by_kind.items())
            notes.append(f"the best score of each kind (0 is best): {scores}")
        table = {
            name: {key: round(value, 5) for key, value in one._asdict().items()}
            for name, one in by_kind.items()
        }
        return replace(result, notes=tuple(notes)).recording(
            chosen=plan.kind.name, candidates=table
        )
