"""A model's rows by class: each class's share and numbers, and the relations that break."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream.classes.statistics import FEW_CLASSES, Moments
from phasestream_fitting.measures import chance
from phasestream_fitting.measures.class_columns import class_columns, class_name, other_columns
from phasestream_fitting.measures.findings import Finding, against, worst
from phasestream_fitting.measures.relations import Relation, relations_of
from phasestream_fitting.measures.wording import number, percent
from phasestream_fitting.trace import Trace

# Smaller differences are never named.
_MEAN = 0.05  # of a class's mean, or of a tenth of its standard deviation if that is more
_BROKEN = 0.002  # of the rows, beyond twice the share that the trace's own would break
_CHECKED_ROWS = 2**17  # of a run, for relations
_FEWEST_ROWS = 30  # of a class whose mean is judged


class ClassReading(NamedTuple):
    """Of the trace or of one run."""

    moments: list[Moments]  # for each class column; they have a row for each column of numbers
    broken: Floats  # for each relation, the share of rows


class ByClass:
    def __init__(self, trace: Trace) -> None:
        classes = class_columns(trace)
        self.trace, self.relations = trace, relations_of(trace, classes)
        self.numbers = [i for i in other_columns(trace) if not trace.labels[i]]
        self.classes = {
            i: one for i, one in classes.items() if one.is_text or one.coded.size <= FEW_CLASSES
        }
        self.of_trace = self.read(trace.values)

    @classmethod
    def of(cls, trace: Trace) -> "ByClass | None":
        """None if the trace has neither classes nor relations."""
        found = cls(trace) if len(other_columns(trace)) > 1 else None
        return found if found and (found.classes or found.relations) else None

    def read(self, rows: Floats) -> ClassReading:
        columns = np.ascontiguousarray(rows.T)
        numbers = columns[self.numbers]
        moments = [
            Moments.of(one.nearest(columns[i]), one.coded.size, numbers)
            for i, one in self.classes.items()
        ]
        some = columns[:, :: len(rows) // _CHECKED_ROWS + 1]
        return ClassReading(moments, np.array([one.broken(some).mean() for one in self.relations]))

    def name(self, column: int, code: int) -> str:
        return class_name(self.trace, column, self.classes[column].values[code])

    def largest(self, column: int, most: int) -> Integers:
        """The classes with most rows in the trace, in the order of their names or values."""
        rows = self.classes[column].coded.counts()
        codes = np.argsort(-rows, kind="stable")[: min(most, np.count_nonzero(rows))]
        labels = self.trace.labels[column]
        return np.array(sorted(codes, key=labels.__getitem__ if labels else None))

    def findings(self, runs: Sequence[ClassReading]) -> list[Finding]:
        return [*self._relation_findings(runs), *self._mean_findings(runs)]

    def _relation_findings(self, runs: Sequence[ClassReading]) -> Iterator[Finding]:
        by_run = zip(self.relations, np.transpose([run.broken for run in runs]), strict=True)
        shares = {one: own for one, own in by_run if broken_size(one, own.mean()) > 1}
        for relation in worth_naming(list(shares)):
            own, usual = shares[relation], relation.usual
            detail = f"{percent(own.mean())} of the rows break it, against "
            detail += f"{percent(usual)} of such a trace's" if usual else "none in the trace"
            # In nearly every run, more rows break it than in the trace.
            proven = bool(np.quantile(own, 0.1) > usual)
            subject = f"the relation that {relation.words}"
            yield Finding("relations", subject, detail, broken_size(relation, own.mean()), proven)

    def _mean_findings(self, runs: Sequence[ClassReading]) -> Iterator[Finding]:
        names = self.trace.names
        judged = [np.flatnonzero(one.rows >= _FEWEST_ROWS) for one in self.of_trace.moments]
        comparisons = sum(map(len, judged)) * len(self.numbers)
        for place, (i, codes) in enumerate(zip(self.classes, judged, strict=True)):
            own, made = self.of_trace.moments[place], [run.moments[place] for run in runs]
            pooled = Moments.pooled(made)
            codes = codes[pooled.rows[codes] > 0]
            for k, j in enumerate(self.numbers):
                if j == i or not len(codes):
                    continue
                wanted, found = own.means[k, codes], pooled.means[k, codes]
                means = np.array([np.where(m.rows[codes], m.means[k, codes], found) for m in made])
                floor = np.maximum(own.deviations[k, codes] / 10, own.deviations[k].mean() / 100)
                sizes = np.abs(found - wanted) / (
                    _MEAN * np.maximum(np.abs(wanted), floor) + 1e-300
                )
                # With heavy tails, the trace's own error can exceed what the runs suggest.
                beyond = chance.beyond_chance(wanted, means, comparisons, own.errors[k, codes])
                at, size, proven = worst(sizes, beyond)
                detail = f"for {self.name(i, codes[at])} it is "
                detail += against(number(found[at]), number(wanted[at]))
                if (more := np.count_nonzero(beyond & (sizes > 1)) - 1) > 0:
                    detail += f"; {more:,} more class{'es are' if more > 1 else ' is'} off"
                subject = f"the mean of {names[j]} by {names[i]}"
                if proven:  # among many small classes, some always differ by chance
                    yield Finding("classes", subject, detail, size, proven)


def broken_size(relation: Relation, share: float) -> float:
    """A share of broken rows, in multiples of what is tolerated."""
    return float(share / (2 * relation.usual + _BROKEN))


def worth_naming(relations: Sequence[Relation]) -> list[Relation]:
    """The plainest first, and without those that only repeat one between fewer columns."""
    kept = [one for one in relations if not any(other.is_within(one) for other in relations)]
    return sorted(kept, key=lambda one: one.interest)
