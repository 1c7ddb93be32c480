"""Looks for a period that is neither the day nor the week, as a line in the arrivals' spectrum."""

import numpy as np
from scipy import fft, optimize

from phasestream.arrays import Floats
from phasestream_fitting.clock.stamps import Stamps

_FEWEST_PERIODS = 8  # in the trace
_FEWEST_STAMPS = 8  # in a period; a shorter one is a matter of the gaps, or the stamps' tick
_MOST_BINS = 2**19
_BLOCK = 64  # frequencies that share a level of noise
_PEAK = 40.0  # times the median power around it; noise does that with probability 1e-12
_LOWER_PEAK = 12.0  # for a whole fraction of the strongest line's frequency
_HARMONICS = 8
_SLIP = 0.02  # of a period over the whole trace, by which a round number may differ


def strongest_period(stamps: Stamps) -> float | None:
    times = stamps.times[stamps.gaps > 0]
    begin, span = times.min(), float(np.ptp(times))
    highest = min(len(times) // _FEWEST_STAMPS, _MOST_BINS // 4)
    if highest < 2 * _FEWEST_PERIODS or not span:
        return None
    bins = fft.next_fast_len(4 * highest, real=True)
    counts = np.bincount(np.minimum((times - begin) * (bins / span), bins - 1).astype(np.int64))
    counts = counts - counts.mean()
    # Twice as many frequencies, so that no line falls between two.
    power = np.abs(fft.rfft(counts, 2 * bins)[: 2 * highest]) ** 2
    heights = power / _noise(power, len(times))
    heights[: 2 * _FEWEST_PERIODS] = 0
    if heights.max() < _PEAK:
        return None
    line = int(np.argmax(np.where(heights >= _PEAK, power, 0)))
    parts = max(n for n in range(1, 13) if heights[round(line / n)] >= _LOWER_PEAK)
    cycles = _refined(counts, line / 2 / parts, parts)
    return _rounded(span / cycles, _SLIP / cycles, stamps.day)


def _noise(power: Floats, events: int) -> Floats:
    """The median power around each frequency. Blocks are narrow where the spectrum is steep."""
    edges = np.unique(np.append(np.geomspace(8, len(power), 24).astype(int), [0, len(power)]))
    edges = np.union1d(edges[edges < 4 * _BLOCK], np.arange(4 * _BLOCK, len(power), 4 * _BLOCK))
    reach = np.minimum(edges // 2 + 8, 4 * _BLOCK)
    levels = [np.median(power[max(e - r, 0) : e + r]) for e, r in zip(edges, reach, strict=True)]
    return np.maximum(np.interp(np.arange(len(power)), edges, levels), 0.05 * events)


def _refined(counts: Floats, cycles: float, strongest: int) -> float:
    """The number of periods in the trace, near `cycles`, whose harmonics hold the most power."""
    turns = -2j * np.pi * np.arange(len(counts)) / len(counts)
    harmonics = max(strongest, min(_HARMONICS, int(len(counts) / 2 / cycles)))

    def loss(shift: float) -> float:
        first, wave, power = np.exp((cycles + shift) * turns), counts.astype(complex), 0.0
        for _ in range(harmonics):
            wave *= first
            power += abs(wave.sum()) ** 2
        return -power

    grid = np.linspace(-0.3, 0.3, 13) / strongest
    near = grid[np.argmin([loss(shift) for shift in grid])]
    bounds = near - 0.05 / strongest, near + 0.05 / strongest
    return cycles + float(optimize.minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-3}).x)


def _rounded(period: float, slack: float, day: float | None) -> float:
    """People set round periods: the one with the fewest digits within the relative `slack`."""
    units = (day, day / 24, day / 1440, day / 86400) if day else (1.0,)
    for digits in range(1, 10):
        for unit in units:
            round_one = float(f"{period / unit:.{digits}g}") * unit
            if abs(round_one / period - 1) <= 3 * slack:
                return round_one
    return period
