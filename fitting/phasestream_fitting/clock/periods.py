"""Looks for a period that is neither the day nor the week, as a line in the arrivals' spectrum."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import fft, optimize

from phasestream.arrays import Floats
from phasestream_fitting.clock.stamps import Stamps

_FEWEST_PERIODS = 8  # in the trace: one for each held-out fold
_FEWEST_STAMPS = 8  # in a period; a shorter one is a matter of the gaps, or the stamps' tick
_MOST_BINS = 2**18  # keeps the transform to some milliseconds
_BLOCK = 64  # frequencies that share a level of noise
_PEAK = 40.0  # times the median power around it; noise does that with probability 1e-12
_LOWER_PEAK = 12.0  # for a whole fraction of the strongest line's frequency
_HARMONICS = 8  # that sharpen the period; higher ones are mostly noise
_ROUND_LOSS = 4.0  # in log-likelihood, that a round period may cost
DAYS_WITHOUT_UNIT = (24.0, 1440.0, 86400.0, 86_400_000.0)  # hours, minutes, seconds, milliseconds


def strongest_period(stamps: Stamps) -> float | None:
    times = stamps.times[stamps.gaps > 0]
    begin, span = times.min(), float(np.ptp(times))
    # Groups may overlap, or leave time unwatched, and the stamps must lie within one of them.
    events = len(times) if len(stamps.groups) == 1 else int(len(times) * span / stamps.span)
    highest = min(events // _FEWEST_STAMPS, _MOST_BINS // 4)
    if highest < 2 * _FEWEST_PERIODS or not span:
        return None
    bins = fft.next_fast_len(4 * highest, real=True)
    counts = np.bincount(np.minimum((times - begin) * (bins / span), bins - 1).astype(np.int64))
    counts = counts - counts.mean()
    # Twice as many frequencies, so that no line falls between two.
    power = np.abs(fft.rfft(counts, 2 * bins)[: 2 * highest]) ** 2
    noise = _noise(power, len(times))
    heights = power / noise
    heights[: 2 * _FEWEST_PERIODS] = 0
    if heights.max() < _PEAK:
        return None
    line = int(np.argmax(np.where(heights >= _PEAK, power, 0)))
    parts = max(n for n in range(1, 13) if heights[round(line / n)] >= _LOWER_PEAK)
    cycles = line / 2 / parts
    power_at = _harmonic_power(counts, max(parts, min(_HARMONICS, int(bins / 2 / cycles))))
    cycles = _refined(power_at, cycles, 0.3 / parts)
    # Power over the mean of the noise is a log-likelihood.
    enough = power_at(cycles) - _ROUND_LOSS * noise[line] / np.log(2)
    near = (
        one for one in _round_periods(span / cycles, stamps.day) if abs(span / one - cycles) < 0.2
    )
    return next((one for one in near if power_at(span / one) >= enough), span / cycles)


def _noise(power: Floats, events: int) -> Floats:
    """The median power around each frequency. Blocks are narrow where the spectrum is steep."""
    edges = np.unique(np.append(np.geomspace(8, len(power), 24).astype(int), [0, len(power)]))
    edges = np.union1d(edges[edges < 4 * _BLOCK], np.arange(4 * _BLOCK, len(power), 4 * _BLOCK))
    reach = np.minimum(edges // 2 + 8, 4 * _BLOCK)
    levels = [np.median(power[max(e - r, 0) : e + r]) for e, r in zip(edges, reach, strict=True)]
    return np.maximum(np.interp(np.arange(len(power)), edges, levels), 0.05 * events)


def _harmonic_power(counts: Floats, harmonics: int) -> Callable[[float], float]:
    """The power in so many harmonics, as a function of the number of periods in the trace."""
    turns = -2j * np.pi * np.arange(len(counts)) / len(counts)

    def power_at(cycles: float) -> float:
        first, wave, power = np.exp(cycles * turns), counts.astype(complex), 0.0
        for _ in range(harmonics):
            wave *= first
            power += abs(wave.sum()) ** 2
        return power

    return power_at


def _refined(power_at: Callable[[float], float], cycles: float, reach: float) -> float:
    near = float(max(cycles + np.linspace(-reach, reach, 9), key=power_at))
    best = optimize.minimize_scalar(
        lambda shift: -power_at(near + shift),
        bounds=(-reach / 4, reach / 4),
        options={"xatol": 1e-3},
    )
    return near + float(best.x)


def _round_periods(period: float, day: float | None) -> Iterator[float]:
    """People set round periods. These are the ones near `period`, those with few digits first."""
    if not day:
        yield from (days * one for one in DAYS_WITHOUT_UNIT for days in (1, 7))
    for digits in range(1, 10):
        for unit in (day, day / 24, day / 1440, day / 86400) if day else (1.0,):
            yield float(f"{float(f'{period / unit:.{digits}g}') * unit:.12g}")
