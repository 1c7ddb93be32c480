"""The rows of one inner model of a clock, with the effect of the hour taken out of all columns."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from phasestream.arrays import Floats, Integers
from phasestream.clock.by_time import ByTime
from phasestream.marginals.marginal import Marginal
from phasestream.model import Model
from phasestream_fitting.clock.columns import followed, relabelled
from phasestream_fitting.clock.cycles import Cycle
from phasestream_fitting.kinds import KINDS
from phasestream_fitting.marginals.categories import with_ordered_categories
from phasestream_fitting.plans import Part
from phasestream_fitting.trace import Timeline

_MOST_FOLLOWING = 7500  # numbers, over all columns and shifts: about 50 KB of the model file


class Inner(NamedTuple):
    part: Part
    follow: list[ByTime]  # maps its columns back

    def follow_for(self, model: Model) -> list[ByTime]:
        """The model may count labels in another order than the part."""
        pairs = zip(model.columns, self.part.trace.labels, strict=True)
        orders = {column.name: (labels, column.labels) for column, labels in pairs}
        return [relabelled(one, *orders[one.column]) for one in self.follow]


def inner_rows(whole: Part, rows: Integers, gaps: Floats, times: Floats, cycle: Cycle) -> Inner:
    """These rows with their inner `gaps`. Their events are at `times`."""
    trace, options = whole.trace, whole.options
    groups = np.repeat(np.arange(len(trace.group_lengths)), trace.group_lengths)
    lengths = tuple(np.unique(groups[rows], return_counts=True)[1].tolist())
    timeline = Timeline(seconds_per_unit=trace.seconds_per_unit)
    values = np.column_stack([gaps, trace.values[rows, 1:]])
    own = replace(trace, values=values, group_lengths=lengths, timeline=timeline)
    part, follow = whole.with_trace(with_ordered_categories(own)), []
    chosen = options.marginal.general, *(one for _, one in options.marginal.named)
    if any(isinstance(one, Marginal) for one in chosen):  # a given distribution stays as it is
        return Inner(part, [])
    chooses = KINDS[options.kind].chooses
    own, room = part.trace, int(part.share * _MOST_FOLLOWING)
    # A search's labels get their hours from the classes around it, which keep their runs right.
    for i in (i for i in range(1, len(own.names)) if not (chooses and own.labels[i])):
        column = own.names[i], own.values[:, i], len(own.labels[i])
        if found := followed(*column, times, cycle.day, weekly=cycle.period > cycle.day, room=room):
            own.values[:, i], room = found.plain, room - found.size
            follow.append(found.by_time)
    return Inner(part, follow)
