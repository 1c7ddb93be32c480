"""Signs that a trace is no sample of a stationary process, or too short to tell."""

import numpy as np
from scipy import fft, ndimage, stats

from phasestream.arrays import Floats
from phasestream.durations import cycle_name
from phasestream.model import Model
from phasestream_fitting.clock.cycles import CycleWords, cycle_words, time_unit
from phasestream_fitting.measures.wording import percent, time_text
from phasestream_fitting.trace import Trace

ENOUGH_ROWS = 1000
_MOST_ROWS = 2**19  # searched for periods
_BLOCKS = 20
_FEWEST_FOR_A_PAUSE = 20  # rows; of so many Poisson gaps, one holds half in 1 trace of 26,000
_PEAK = 60.0  # times the spectrum around it; noise passes this with probability below 1e-9

NO_CYCLE = CycleWords(None, (), ())


def trace_warnings(
    trace: Trace, model: Model | None = None, *, cycles: CycleWords | None = None
) -> list[str]:
    """One line each for a doubtful reading, too few rows, a long pause, trends and cycles.

    What the clock of `model` follows is no cause for a warning. `cycles` spares their search.
    """
    rows, has_clock = len(trace.values), model is not None and not model.stationary
    found = [*trace.warnings, None if has_clock else _pause(trace)]
    if rows < ENOUGH_ROWS:
        found.append(
            f"only {rows} rows: correlations are uncertain by about {2 / np.sqrt(rows):.2f}, "
            "and the tails are barely seen"
        )
    period = model.period or np.inf if model and has_clock else None
    if not has_clock:
        period, _, doubts = cycles or cycle_words(trace)
        found += [*doubts, _cycle(period, trace) if period else None]
    # Groups follow each other in no order of time, so only the longest is searched.
    longest = int(np.argmax(trace.group_lengths))
    start = sum(trace.group_lengths[:longest])
    values = trace.values[start : start + trace.group_lengths[longest]]
    # A cycle in time also shows as one of rows, and in few periods as a trend.
    if len(values) >= 10 * _BLOCKS and values[:, 0].sum() >= 4 * (period or -np.inf):
        for column, name, labels in zip(values.T, trace.names, trace.labels, strict=True):
            if np.ptp(column) > 0 and name not in trace.identities:
                found.append(None if labels else _trend(column, name))
                found.append(None if period else _row_cycle(column, name))
    return [line for line in found if line]


def _cycle(period: float, trace: Trace) -> str:
    return (
        f"arrivals follow {cycle_name(period, time_unit(trace))}, which a model without a clock "
        "cannot reproduce; the default fit adds a clock, and other kinds do with --cycle auto"
    )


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
        "in the last; a model will not follow that, so consider fitting a part"
    )


def _peak(series: Floats, least_power: float) -> float | None:
    """The period, in steps, of the lowest strong line in the spectrum."""
    size = len(series)
    power = np.abs(fft.rfft(series - series.mean()) / size) ** 2
    around = ndimage.median_filter(power, 41, mode="mirror")
    line = np.convolve(power, np.ones(3), "same")  # a line between two bins spreads over them
    strong = (power > _PEAK * around) & (line > least_power)
    strong[:4] = False  # fewer than four cycles are a trend
    if not strong.any():
        return None
    return size / int(np.argmax(strong & (power >= 0.5 * power[strong].max())))


def _row_cycle(column: Floats, name: str) -> str | None:
    ranks = stats.rankdata(column[:_MOST_ROWS])
    period = _peak(ranks, 0.025 * ranks.var())  # a twentieth of the variance
    if period is None:
        return None
    return (
        f"{name} repeats a pattern every {period:.4g} rows; a model will not keep in step with it"
    )
