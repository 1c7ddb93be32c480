"""What each column is drawn given.

Columns are drawn in the order labels, numbers with few values, other numbers. Each is split
first by the earlier columns with which it would otherwise break a relation, and then by those that
say most about it, as in a tree of Chow and Liu (IEEE Trans. Inf. Theory 14, 1968) with several
parents. Of two ordered measurements, the later is drawn as their difference or their ratio.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from phasestream.arrays import Floats
from phasestream.classes.parts import BY_GAPS, Split
from phasestream.marginals.transform import Lattice
from phasestream_fitting.classes.cases import binned, even_cuts
from phasestream_fitting.classes.timing import is_shared
from phasestream_fitting.classes.tree import NEW, Candidate, Tree
from phasestream_fitting.marginals.lattice import lattice_step
from phasestream_fitting.measures.class_columns import (
    FEW_VALUES,
    Coded,
    class_columns,
    combined,
    other_columns,
)
from phasestream_fitting.measures.relations import (
    Combinations,
    Constants,
    Flags,
    Order,
    Relation,
    Sum,
    relations_of,
)
from phasestream_fitting.trace import Trace

_BINS = 16  # in which a measurement's values are predicted
_PARENT_BINS = 4, 12, 32  # tried, for a measurement that splits
_SEARCHED_ROWS = 2**17
_MOST_SPLITS = 4  # unless relations need more
_MOST_CASES, _MOST_OF_ALL = 8000, 24_000  # of one column, and of a model; a file may have 32,768
# Cases that a later split may add, unless a relation needs it. Cases of few values are small.
_DEEP_CASES, _SMALL_DEEP_CASES, _SMALL = 400, 1200, 8
_WORTH = 0.003  # nats a row; a smaller gain is not worth a split of all classes
_LEAK = 3e-4  # a share of new combinations that needs no split
_EXCEPTIONS = 1.3  # times as often as in the trace, an order may be broken
_MENDED = 0.003  # a share of rows out of order that is small enough to be put in order
_RATIO_IS_BETTER = 0.1  # by so much less rank correlation with the other column


@dataclass(frozen=True, eq=False)
class Plan:
    """For one column. `target` is what its cases give, and `rest` the fields that finish it."""

    index: int
    target: Floats
    tree: Tree
    rest: dict[str, Any] = field(default_factory=dict)
    relations: Sequence[Relation] = ()  # with the columns before it
    partners: tuple[int, ...] = ()  # the columns that combinations tie it to


class Table:
    """A trace with its classes, its relations and the order of its columns.

    The `fixed` columns are left to the inner model, as the first always is.
    """

    def __init__(self, trace: Trace, fixed: Collection[int]) -> None:
        self.trace, self.columns = trace, np.ascontiguousarray(trace.values.T)
        self.classes = class_columns(trace)
        self.relations = relations_of(trace, self.classes)
        self.fixed = sorted({*fixed, *range(trace.has_gaps)})
        self._sums = {one.columns[-1]: one for one in self.relations if isinstance(one, Sum)}
        order = dict.fromkeys([*self.classes, *other_columns(trace)])
        self.drawn = [i for i in order if i not in self.fixed]
        self.most_cases = min(_MOST_CASES, _MOST_OF_ALL // max(len(self.drawn), 1))
        self._candidates = {i: list(self._splits_by(i)) for i in other_columns(trace)}

    def _splits_by(self, index: int) -> Iterator[Candidate]:
        """The finest comes last."""
        name, values = self.trace.names[index], self.columns[index]
        one = self.classes.get(index)
        if not self.trace.labels[index]:
            for bins in _PARENT_BINS:
                cuts = even_cuts(values, bins)
                if len(cuts) and not (one and one.coded.size <= 2 * bins):
                    yield Candidate(Split(name, cuts), binned(values, cuts))
        if one:
            between = None if one.is_text else (one.values[1:] + one.values[:-1]) / 2
            yield Candidate(Split(name, between), one.coded)

    def before(self, index: int) -> list[int]:
        earlier = [*self.fixed, *self.drawn[: self.drawn.index(index)]]
        return [i for i in earlier if self._candidates.get(i)]

    def finest(self, index: int) -> Candidate:
        return self._candidates[index][-1]

    def plans(self, timing: Sequence[Candidate]) -> list[Plan]:
        """In the order of drawing. They are made from the last back: a column that is tied to
        several others can be drawn only for their known combinations, which ties those too.
        """
        plans, relations = [], list(self.relations)
        for index in reversed(self.drawn):
            known = {index, *self.before(index)}
            own = [one for one in relations if index in one.columns and known >= {*one.columns}]
            plans.append(plan := self._plan(index, own, timing))
            tied = {i: self.classes[i] for i in self.classes if i in plan.partners}
            if len(tied) > 1 and combined(one.coded for one in tied.values()).singles() <= NEW:
                relations.append(Combinations(tied, "", 0.0))
        return plans[::-1]

    def as_carried(
        self, plan: Plan, timing: Sequence[Candidate], carried: Collection[int], *, afresh: bool
    ) -> Plan:
        """With only these splits by `timing`, and none by measurements that are `carried` too."""
        ordered = {i for one in plan.relations if isinstance(one, Order) for i in one.columns}
        needed = {*self.classes, *ordered}
        others = [i for i in self.before(plan.index) if i in needed or i not in carried]
        allowed = {
            one.split.key
            for own in (timing, *map(self._candidates.__getitem__, others))
            for one in own
        }
        if not afresh and all(one.split.key in allowed for one in plan.tree.splits):
            return plan
        root = self._root(plan.index, plan.target, plan.rest)
        return self._grown(root, plan.relations, others, timing)

    def _plan(self, index: int, relations: Sequence[Relation], timing: Sequence[Candidate]) -> Plan:
        values, names, others = self.columns[index], self.trace.names, self.before(index)
        if (total := self._sums.get(index)) and total in relations:
            return self._sum_plan(total)
        rest: dict[str, Any] = {
            "step": None if index in self.classes else lattice_step(values) or None
        }
        if is_shared(self.trace, values):  # a batch's first row has another gap than the rest
            timing = [one for one in timing if one.split.of in ("batch", "time")]
        plan = self._grown(self._root(index, values, rest), relations, others, timing)
        orders = [one for one in relations if isinstance(one, Order)]
        worst, kept = max(orders, key=lambda one: self._leak(plan, one), default=None), None
        if worst and index not in self.classes and self._leak(plan, worst) > _MENDED:
            (other,) = set(worst.columns) - {index}
            ends = [values.min(), values.max()]
            constants = [one for one in relations if isinstance(one, Constants)]
            for root in self._anchored(index, other, rest | {"within": ends}):
                if all(self._leak(self._tied(root, constants), one) <= 0 for one in constants):
                    plan, kept = self._grown(root, relations, others, timing), worst
                    break
        # What is still out of order is put in order. The trace's own exceptions may stay.
        bounds = [o for o in orders if not o.usual or (o is not kept and self._leak(plan, o) > 0)]
        for key, side in ("at_least", 1), ("at_most", 0):
            own = (one for one in bounds if one.columns[side] == index)
            plan.rest[key] = [names[one.columns[1 - side]] for one in own]
        return plan

    def _grown(
        self,
        root: Plan,
        relations: Sequence[Relation],
        others: Iterable[int],
        timing: Sequence[Candidate],
    ) -> Plan:
        splits = [*timing, *(one for i in others for one in self._candidates[i])]
        plan = self._tied(replace(root, relations=relations), relations)
        # Splits by gaps come last, since some streams must do without them.
        plan = self._refined(plan, [one for one in splits if one.split.of not in BY_GAPS])
        plan = self._refined(plan, [one for one in splits if one.split.of in BY_GAPS])
        return replace(plan, tree=replace(plan.tree))  # without its caches, which are large

    def _root(self, index: int, target: Floats, rest: dict[str, Any]) -> Plan:
        one = None if "within" in rest else self.classes.get(index)
        bins = one.coded if one else binned(target, even_cuts(target, _BINS))
        return Plan(index, target, Tree.root(bins, exact=one is not None), rest)

    def _sum_plan(self, total: Sum) -> Plan:
        *terms, index = total.columns
        ends = np.array([[self.columns[i].min(), self.columns[i].max()] for i in terms])
        reach = np.sort(ends * total.weights[:, None]).sum(axis=0) + total.constant
        values, names = self.columns[index], [self.trace.names[i] for i in terms]
        margin = np.ptp(reach)  # the terms may leave the trace's range, and the sum must follow
        rest = {
            "plus": dict(zip(names, total.weights.tolist(), strict=True)),
            "step": lattice_step(values) or None,
            "within": reach + np.array([-margin, margin]),
        }
        return self._root(index, np.full(len(values), total.constant), rest)

    def _anchored(self, index: int, other: int, rest: dict[str, Any]) -> list[Plan]:
        """As the difference from the other column and as the ratio, the better first."""
        values, anchor, name = self.columns[index], self.columns[other], self.trace.names[other]
        difference = values - anchor
        if step := lattice_step(np.append(values, anchor)):
            difference = Lattice.of(step).nearest(difference)
        rest = rest | {"plus": {name: 1.0}}
        roots = [self._root(index, difference, rest)]
        if min(values.min(), anchor.min()) >= 0 and not values[anchor == 0].any():
            ratio = np.divide(values, anchor, out=np.ones(len(values)), where=anchor > 0)
            ties = [abs(_rank_correlation(one, anchor)) for one in (difference, ratio)]
            place = int(ties[1] >= ties[0] - _RATIO_IS_BETTER)
            roots.insert(place, self._root(index, ratio - 1, rest | {"times": name}))
        return roots

    def _leak(self, plan: Plan, relation: Relation) -> float:
        """How much too often the relation would be broken, by the cases so far."""
        columns = {i: self.columns[i] for i in relation.columns}
        drawn = plan.target[plan.tree.donors()]
        for name in plan.rest.get("plus", ()):
            anchor = self.columns[self.trace.names.index(name)]
            drawn = drawn * (anchor if "times" in plan.rest else 1) + anchor
        broken = relation.broken(columns | {plan.index: drawn})
        allowed = _EXCEPTIONS * relation.usual if isinstance(relation, Order) else _LEAK
        return float(broken.mean()) - allowed

    def _tied(self, plan: Plan, relations: Sequence[Relation]) -> Plan:
        """Split by the classes of each relation that would be broken, the worst first."""
        left = [one for one in relations if plan.tree.exact or isinstance(one, Constants)]
        while left := [one for one in left if self._leak(plan, one) > 0]:
            worst = max(left, key=lambda one: (-len(one.columns), self._leak(plan, one)))
            left.remove(worst)
            for other in worst.columns:
                if other in self.classes and other not in (plan.index, *plan.partners):
                    plan = self._forced(plan, other, worst)
        return plan

    def _forced(self, plan: Plan, other: int, relation: Relation) -> Plan:
        classes, tree = self.classes[other].coded, plan.tree
        trial = tree.tried(self.finest(other), _WORTH)
        own: Flags = np.ones(trial.contexts.size, bool)
        if isinstance(relation, Constants):
            own = ~np.isnan(relation.values[classes.codes[trial.contexts.examples()]])
        elif tree.splits:
            before, after = (one.by(tree.bins).singles() for one in (tree.contexts, trial.contexts))
            if after > max(NEW, 1.1 * before):  # the cases would be the trace's rows
                return plan
        trial = trial._replace(own=self._affordable(own | trial.own, trial.contexts, tree))
        if not trial.own.any():
            return plan
        tree = tree.grown(trial)
        return replace(plan, tree=tree, partners=(*plan.partners, other))

    def _affordable(self, own: Flags, contexts: Coded, tree: Tree, most: int = 0) -> Flags:
        """The largest of these contexts, as far as the file has room for their cases."""
        room = self.most_cases - sum(len(np.unique(floor)) for floor in tree.floors)
        room = max(min(room, most or room), 0)
        own = own.copy()
        own[np.argsort(-contexts.counts() * own, kind="stable")[room:]] = False
        return own

    def _refined(self, plan: Plan, candidates: Sequence[Candidate]) -> Plan:
        """Add the split that gains most, for as long as one does."""
        rows = slice(None, None, len(plan.target) // _SEARCHED_ROWS + 1)
        small = Tree.root(plan.tree.bins.at(rows), exact=plan.tree.exact)
        while candidates and len(plan.tree.splits) < _MOST_SPLITS:
            small = plan.tree if rows.step == 1 else _caught_up(small, plan.tree, rows)
            used = {one.split.key[:3] for one in plan.tree.splits}
            candidates = [one for one in candidates if one.split.key[:3] not in used]
            gains = [small.tried(one.at(rows), _WORTH).gain for one in candidates]
            ranked = sorted(zip(gains, candidates, strict=True), key=lambda pair: -pair[0])
            # A measurement must matter to all rows, but a single class may have its own ways.
            least = _WORTH * len(small.odds)
            useful = [one for gain, one in ranked if gain > least * self._is_measured(one)]
            if not useful:
                break
            plan, candidates = self._extended(plan, useful[0]), useful[1:]
        return plan

    def _is_measured(self, candidate: Candidate) -> bool:
        return candidate.split.column not in (self.trace.names[i] for i in self.classes)

    def _extended(self, plan: Plan, candidate: Candidate) -> Plan:
        tree, trial = plan.tree, plan.tree.tried(candidate, _WORTH)
        most = _SMALL_DEEP_CASES if tree.exact and tree.bins.size <= _SMALL else _DEEP_CASES
        own = self._affordable(trial.own, trial.contexts, tree, most * bool(tree.splits))
        if not own.any():
            return plan
        return replace(plan, tree=tree.grown(trial._replace(own=own)))


def _caught_up(small: Tree, tree: Tree, rows: slice) -> Tree:
    """A tree of some rows, with the splits that the whole one has."""
    for one in tree.splits[len(small.splits) :]:
        small = small.grown(small.tried(one.at(rows), _WORTH))
    return small


def _rank_correlation(first: Floats, second: Floats) -> float:
    ranks = [binned(one, even_cuts(one, FEW_VALUES)).codes for one in (first, second)]
    return float(np.asarray(np.corrcoef(ranks))[0, 1]) if np.ptp(ranks, axis=1).all() else 0.0
