"""Signs that a trace is no sample of a stationary process, or too short to tell."""

import numpy as np
from scipy import fft, ndimage, stats

from phasestream.arrays import Floats
from phasestream_fitting.measures.wording import percent, time_text
from phasestream_fitting.trace import Trace

ENOUGH_ROWS = 1000
_MOST_ROWS = 2**19  # searched for periods
_BLOCKS = 20
_FEWEST_FOR_A_PAUSE = 20  # rows; of so many Poisson gaps, one holds half in 1 trace of 26,000
_PEAK = 60.0  # times the spectrum around it; noise passes this with probability below 1e-9


def trace_warnings(trace: Trace) -> list[str]:
    """One line each for doubts about the reading, too few rows, a long pause, trends and cycles."""
    rows = len(trace.values)
    found: list[str | None] = [*trace.warnings, _pause(trace)]
    if rows < ENOUGH_ROWS:
        found.append(
            f"only {rows} rows: correlations are uncertain by about {2 / np.sqrt(rows):.2f}, "
            "and the tails are barely seen"
        )
    # Groups follow each other in no order of time, so only the longest is searched.
    longest = int(np.argmax(trace.group_lengths))
    start = sum(trace.group_lengths[:longest])
    values = trace.values[start : start + trace.group_lengths[longest]]
    if len(values) >= 10 * _BLOCKS:
        for column, name, labels in zip(values.T, trace.names, trace.labels, strict=True):
            if np.ptp(column) > 0:
                found += [None if labels else _trend(column, name), _row_cycle(column, name)]
        if trace.has_gaps and values[:_MOST_ROWS, 0].any():
            found.append(_time_cycle(values[:_MOST_ROWS, 0], trace.units[0]))
    return [line for line in found if line]


def _pause(trace: Trace) -> str | None:
    gaps = trace.values[:, 0]
    row = int(gaps.argmax())
    if not trace.has_gaps or len(gaps) < _FEWEST_FOR_A_PAUSE or gaps[row] <= gaps.sum() / 2:
        return None
    return (
        f"a single pause of {time_text(gaps[row], trace)}, before row {row + 1:,}, holds "
        f"{percent(gaps[row] / gaps.sum())} of the trace's span and so decides the mean gap; if it "
        "is a wrong stamp or a break in the recording, remove the stamp or split the file there"
    )


def _trend(column: Floats, name: str) -> str | None:
    """Block means that move steadily one way, by an amount that matters."""
    means = np.array([block.mean() for block in np.array_split(column, _BLOCKS)])
    if np.ptp(means) == 0:
        return None
    early, late = means[: _BLOCKS // 4].mean(), means[-_BLOCKS // 4 :].mean()
    large = abs(late - early) > min(0.2 * abs(means.mean()), 0.5 * column.std())
    if not large or abs(stats.spearmanr(np.arange(_BLOCKS), means).statistic) < 0.75:
        return None
    return (
        f"{name} has a trend: its mean goes from {early:.3g} in the first quarter to {late:.3g} "
        "in the last; a stationary model cannot follow that, so consider fitting a part"
    )


def _peak(series: Floats, highest: float, least_power: float) -> float | None:
    """The period, in steps, of the lowest strong line in the spectrum up to a frequency."""
    size = len(series)
    power = np.abs(fft.rfft(series - series.mean())[: int(highest * size) + 1] / size) ** 2
    around = ndimage.median_filter(power, 41, mode="mirror")
    line = np.convolve(power, np.ones(3), "same")  # a line between two bins spreads over them
    strong = (power > _PEAK * around) & (line > least_power)
    strong[:4] = False  # fewer than four cycles are a trend
    if not strong.any():
        return None
    return size / int(np.argmax(strong & (power >= 0.5 * power[strong].max())))


def _row_cycle(column: Floats, name: str) -> str | None:
    ranks = stats.rankdata(column[:_MOST_ROWS])
    period = _peak(ranks, 0.5, 0.025 * ranks.var())  # a twentieth of the variance
    if period is None:
        return None
    return (
        f"{name} repeats a pattern every {period:.4g} rows; a model will not keep in step with it"
    )


def _time_cycle(gaps: Floats, unit: str) -> str | None:
    times = np.cumsum(gaps)
    if not gaps.all():  # ties come from a coarse clock, whose tick is no cycle of the traffic
        times += gaps[gaps > 0].min() * np.random.default_rng(0).random(len(times))
    bins = fft.next_fast_len(4 * len(gaps), real=True)
    counts = np.histogram(times, bins)[0].astype(float)
    period = _peak(counts, 0.3, (0.15 * counts.mean()) ** 2)  # the rate swings by 30% each way
    if period is None:
        return None
    length = f"{period * np.ptp(times) / bins:.4g} {unit or 'time units'}"
    return f"arrivals are periodic, every {length}; a model's bursts come at random times"
