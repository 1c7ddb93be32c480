"""Where a model's columns differ from the trace's: in distribution, and in correlation."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from phasestream.arrays import Floats
from phasestream_fitting.measures import chance
from phasestream_fitting.measures.findings import (
    CORRELATION,
    DEVIATION_FACTOR,
    MEAN,
    RARE,
    SHARE,
    TAIL_FACTOR,
    VARIANCE_FACTOR,
    Finding,
    against,
    worst,
)
from phasestream_fitting.measures.measure import total_variations
from phasestream_fitting.measures.readings import Readings
from phasestream_fitting.measures.wording import number, percent
from phasestream_fitting.measures.yardstick import Yardstick


@dataclass(frozen=True)
class Examination:
    yardstick: Yardstick
    trace: Readings
    runs: Readings
    means: Floats  # the model's, as are the deviations
    deviations: Floats

    def findings(self) -> list[Finding]:
        found: list[Finding] = []
        for i, labels in enumerate(self.yardstick.trace.labels):
            if labels:
                found += self._labels(i)
            else:
                found += [*self._moments(i), *self._distribution(i), *self._tail(i)]
        return [*found, *self._correlations(), *self._burstiness()]

    @property
    def _names(self) -> tuple[str, ...]:
        return self.yardstick.trace.names

    def _extremes(self, i: int) -> Floats:
        """The two largest standard scores of a column, in size.

        With heavy tails, one row moves a moment or a correlation further than the runs' variance
        suggests, so what it could contribute is allowed on top.
        """
        if not self.trace.deviations[i]:
            return np.zeros(2)
        scores = np.abs(self.yardstick.trace.values[:, i] - self.trace.means[i])
        return np.asarray(np.partition(scores, -2)[:-3:-1] / self.trace.deviations[i])

    def _moments(self, i: int) -> Iterator[Finding]:
        mean, deviation = self.trace.means[i], self.trace.deviations[i]
        if not deviation:  # the distribution says all about a constant
            return
        name, rows, comparisons = self._names[i], self.yardstick.rows, 2 * len(self._names)
        extreme = self._extremes(i)[0]
        size = abs(self.means[i] - mean) / (MEAN * max(abs(mean), deviation))
        allowance = extreme * deviation / rows
        beyond = chance.beyond_chance(mean, self.runs.means[:, i], comparisons, allowance)
        detail = against(number(self.means[i]), number(mean))
        yield Finding("moments", f"the mean of {name}", detail, size, bool(beyond))

        def logs(deviations: Floats) -> Floats:
            return np.asarray(np.log(deviations / deviation + 1e-9))

        size = abs(logs(self.deviations)[i]) / np.log(DEVIATION_FACTOR)
        allowance = -0.5 * np.log(max(1 - extreme**2 / rows, 1e-9))
        beyond = chance.beyond_chance(
            np.zeros(()), logs(self.runs.deviations[:, i]), comparisons, allowance
        )
        detail = against(number(self.deviations[i]), number(deviation))
        yield Finding("moments", f"the standard deviation of {name}", detail, size, bool(beyond))

    def _distribution(self, i: int) -> Iterator[Finding]:
        name, observed, runs = self._names[i], self.trace.cdfs[i], self.runs.cdfs[i]
        expected = runs.mean(axis=0)
        at = int(np.argmax(np.abs(expected - observed)))
        edge, shares = self.yardstick.distribution.edges[i][at], (expected[at], observed[at])
        # Edges lie just below and just above the trace's values.
        nearest = self.trace.quantiles[i, np.argmin(np.abs(self.trace.quantiles[i] - edge))]
        point = nearest if np.isclose(edge, nearest, 2e-3, 1e-8 * self.deviations[i]) else edge
        side = "below" if edge < point else "up to"
        detail = f"values {side} {number(point)} make up {against(*map(percent, shares))}"
        own = self.yardstick.distribution.apart(runs, chance.others(runs))
        size = abs(shares[0] - shares[1]) / SHARE
        proven = bool(size * SHARE > chance.bound(own, len(self._names)))
        yield Finding("distribution", f"the distribution of {name}", detail, size, proven)

        negative = self.runs.negatives[:, i].mean()
        if not self.trace.negatives[i]:
            queued = self.yardstick.queues and i in (0, self.yardstick.queues.work)
            detail = f"negative values make up {against(percent(negative), 'none')}"
            detail += "; the queues took them as 0" if queued else ""
            proven = bool(self.runs.negatives[:, i].all() and negative * self.yardstick.rows > 10)
            yield Finding("distribution", f"the sign of {name}", detail, negative / RARE, proven)

    def _tail(self, i: int) -> Iterator[Finding]:
        far = self.trace.cdfs[i] >= 0.95
        observed, runs = 1 - self.trace.cdfs[i][far], 1 - self.runs.cdfs[i][:, far]
        expected, floor = runs.mean(axis=0), max(RARE, 10 / self.yardstick.rows)
        sizes = np.abs(np.log((expected + floor) / (observed + floor))) / np.log(TAIL_FACTOR)
        comparisons = 10 * len(self._names)  # neighbouring points say much the same
        beyond = chance.beyond_chance(np.sqrt(observed), np.sqrt(runs), comparisons)
        at, size, proven = worst(sizes, beyond)
        shares = against(percent(expected[at]), percent(observed[at]))
        detail = (
            f"values above {number(self.yardstick.distribution.edges[i][far][at])} make up {shares}"
        )
        yield Finding("tail", f"the tail of {self._names[i]}", detail, size, proven)

    def _labels(self, i: int) -> Iterator[Finding]:
        name, comparisons = self._names[i], len(self._names)
        observed = np.diff(self.trace.cdfs[i], prepend=0)
        runs = np.diff(self.runs.cdfs[i], prepend=0)
        expected = runs.mean(axis=0)
        at = int(np.argmax(np.abs(expected - observed)))
        shares = against(percent(expected[at]), percent(observed[at]))
        detail = f'"{self.yardstick.trace.labels[i][at]}" makes up {shares}'
        size = float(total_variations(observed, expected)) / SHARE
        own = total_variations(runs, chance.others(runs))
        proven = bool(size * SHARE > chance.bound(own, comparisons))
        yield Finding("distribution", f"the distribution of {name}", detail, size, proven)

        repeats, run_repeats = self.trace.repeats[i], self.runs.repeats[:, i]
        shares = against(percent(run_repeats.mean()), percent(repeats))
        detail = f"rows with the label of the row before make up {shares}"
        size = abs(run_repeats.mean() - repeats) / SHARE
        proven = bool(chance.beyond_chance(repeats, run_repeats, comparisons))
        yield Finding("correlation", f"the repeats of {name}", detail, size, proven)

    def _correlations(self) -> Iterator[Finding]:
        bins, names = self.yardstick.correlation.bins, self._names
        observed, runs = self.trace.correlations, self.runs.correlations
        expected = runs.mean(axis=0)
        first, second = np.transpose([self._extremes(i) for i in range(len(names))])
        one_pair = np.where(np.eye(len(names)), first * second, np.outer(first, first))
        allowance = one_pair / (self.yardstick.rows * np.diff(bins.edges)[:, None, None])
        beyond = chance.beyond_chance(observed, runs, observed.size, allowance)
        sizes = np.abs(expected - observed) / CORRELATION
        sizes[0] *= 1 - np.eye(len(names))
        for i, j in combinations_with_replacement(np.flatnonzero(self.trace.deviations), 2):
            both = (slice(None), [i, j], [j, i])
            at, size, proven = worst(sizes[both], beyond[both])
            lag, (a, b) = at // 2, ((i, j), (j, i))[at % 2]
            values = against(*(f"{round(c[lag, a, b], 2) + 0:.2f}" for c in (expected, observed)))
            subject = f"the autocorrelation of {names[i]}"
            where = f"at lag {bins.lags[lag]:,}"
            if i != j:
                subject = f"the correlation of {names[i]} with {names[j]}"
                where = f"{where} of {names[b]} after {names[a]}" if lag else "in the same row"
            yield Finding("correlation", subject, f"{where} it is {values}", size, proven)

    def _burstiness(self) -> Iterator[Finding]:
        blocks = self.yardstick.blocks.sizes
        floor = 0.01 / blocks[:, None]  # a periodic column's block means may not vary at all
        observed, runs = self.trace.variances + floor, self.runs.variances + floor
        ratios = runs.mean(axis=0) / observed
        beyond = chance.beyond_chance(np.log(observed), np.log(runs), observed.size)
        for i in np.flatnonzero(self.trace.deviations * self.deviations):
            sizes = np.abs(np.log(ratios[:, i]) / np.log(VARIANCE_FACTOR))
            at, size, proven = worst(sizes, beyond[:, i])
            ratio = ratios[at, i]
            factor = number(float(f"{max(ratio, 1 / ratio):.2g}"))
            detail = (
                f"the variance of its mean over {blocks[at]:,} rows is "
                f"{factor} times too {'large' if ratio > 1 else 'small'}"
            )
            yield Finding("burstiness", f"the burstiness of {self._names[i]}", detail, size, proven)
