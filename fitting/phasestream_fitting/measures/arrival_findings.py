"""Where a model's arrivals differ from the trace's: in queues, patterns, counts and timing."""

from collections.abc import Iterator, Sequence

import numpy as np

from phasestream.durations import DAY, WEEK, clock_text
from phasestream_fitting.measures import chance
from phasestream_fitting.measures.boosting import Cells
from phasestream_fitting.measures.counts import Counts, count_shares
from phasestream_fitting.measures.cycles import PARTS, Timetable
from phasestream_fitting.measures.findings import (
    CLOCK,
    COUNTS,
    LOSS_FACTOR,
    PATTERN,
    RARE,
    SHARE,
    Finding,
    against,
    worst,
)
from phasestream_fitting.measures.measure import Distance, Reading, total_variations
from phasestream_fitting.measures.patterns import Condition, Pattern
from phasestream_fitting.measures.queues import Queues
from phasestream_fitting.measures.wording import number, percent, time_text

_TELLING = 0.04  # a smaller difference in two values does not explain a miss of the patterns
_ROWS_LATER = "", " in the next row", " two rows later", " three rows later"


def queue_findings(measure: Queues, lengths: Reading, distance: Distance) -> Iterator[Finding]:
    queues, sizes = measure.queues, distance.parts / SHARE
    beyond = distance.parts > chance.bound(measure.among(lengths).T, len(queues))
    at, size, proven = worst(sizes, beyond)
    count = f"in {np.sum((sizes > 1) & (beyond == proven))} of {len(queues)} queues"
    detail = f"the distance reaches {size * SHARE:.2f} ({queues[at]})"
    yield Finding("queues", f"the lengths {count}", detail, size, proven)

    observed, runs = measure.trace_losses, np.transpose([each[:, -1] for each in lengths])
    expected, rows = runs.mean(axis=0), len(measure.trace.values)
    # Losses come in bursts, of a size that grows with the buffer.
    floor = np.array([max(RARE, queue.places / rows) for queue in queues])
    sizes = np.abs(np.log((expected + floor) / (observed + floor))) / np.log(LOSS_FACTOR)
    beyond = chance.beyond_chance(np.log(observed + floor), np.log(runs + floor), len(queues))
    _, size, proven = worst(sizes, beyond)
    named = (sizes > 1) & (beyond == proven)
    at = int(np.argmax(named * np.abs(np.log((expected + RARE) / (observed + RARE)))))
    count = f"in {named.sum()} of {len(queues)} queues"
    detail = f"{against(percent(expected[at]), percent(observed[at]))} ({queues[at]})"
    yield Finding("queues", f"the loss {count}", detail, size, proven)


def pattern_findings(
    measure: Pattern, windows: Sequence[Cells], distance: Distance
) -> Iterator[Finding]:
    def words(condition: Condition) -> str:
        column, row, above, value = condition
        side = "above" if above else "below"
        return f"{measure.trace.names[column]} {side} {number(value)}{_ROWS_LATER[row]}"

    detail = (
        "a classifier tells four generated rows from four of the trace's with a score of "
        f"{distance.value:.2f} (0 is guessing, 1 is never wrong)"
    )
    clearest = measure.clearest_difference(windows) if distance.beyond_chance else None
    if clearest and clearest.size > _TELLING:
        shares = against(percent(clearest.found), percent(clearest.wanted))
        detail += f". Rows with {words(clearest.first)}, and {words(clearest.second)}, "
        detail += f"make up {shares}"
    size, proven = distance.value / PATTERN, distance.beyond_chance
    yield Finding("pattern", "the patterns of successive rows", detail, size, proven)


def count_findings(measure: Counts, counts: Reading, distance: Distance) -> Iterator[Finding]:
    at = int(distance.parts.argmax())
    made, real = count_shares(counts[at].mean(axis=0)), count_shares(measure.of_trace[at])
    most = int(np.abs(np.cumsum(made - real)).argmax())
    shares = against(*(percent(each[: most + 1].sum()) for each in (made, real)))
    arrivals = f"at most {most:,} arrival{'s' * (most > 1)}" if most else "no arrival"
    detail = f"windows of {measure.width_text(at)} with {arrivals} make up {shares}"
    size, proven = distance.value / COUNTS, distance.beyond_chance
    yield Finding("counts", "the arrival counts", detail, size, proven)


def clock_findings(measure: Timetable, shares: Reading, distance: Distance) -> Iterator[Finding]:
    slots = PARTS if measure.name == "week" else 24
    made, real = (
        each.reshape(slots, -1).sum(axis=1) for each in (shares[0].mean(axis=0), *measure.of_trace)
    )
    at = int(np.abs(made - real).argmax())
    times = np.array([at, at + 1]) / slots
    if measure.name in ("day", "week"):
        period = WEEK if measure.name == "week" else DAY
        where = f"the hour from {clock_text(times[0] * period, 's', period)}"
    else:
        first, last = (time_text(t * measure.period, measure.trace) for t in times)
        where = f"the part from {first} to {last}"
    detail = (
        f"{percent(distance.value)} of them come at other times of the {measure.name} than in the "
        f"trace; {where} has {against(percent(made[at]), percent(real[at]))}"
    )
    # Chance moves bursts between single parts, and may hide what wider slots show.
    parts = np.arange(PARTS)
    foldings = [parts // 7, parts // 28]
    if measure.name == "week":
        foldings = [parts % 24, parts % 24 // 4, parts // 24]
    size, proven = distance.value / CLOCK, distance.beyond_chance
    for owners in foldings:
        folding = np.eye(owners.max() + 1)[owners]
        runs = shares[0] @ folding
        apart = total_variations(measure.of_trace[0] @ folding, runs.mean(axis=0))
        own = total_variations(runs, chance.others(runs))
        proven |= bool(apart > max(CLOCK, float(chance.bound(own, len(foldings)))))
    yield Finding("clock", "the timing of arrivals", detail, size, proven)
