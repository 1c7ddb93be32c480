"""How far a candidate's identities are from the trace's, as one number."""

from dataclasses import replace

import numpy as np

from phasestream.arrays import Floats
from phasestream.model import Model
from phasestream_fitting.identities.habits import Habits, persistence
from phasestream_fitting.measures.identities import CLOSE, Recurrence, dense_codes, previous_rows
from phasestream_fitting.measures.runs import SEED

MOST_ROWS = 150_000  # of the trace, from its start; choices between candidates rest on no more
_RUN_ROWS, _MOST_RUNS = 160_000, 16
_CLOSE_HABIT = 0.6  # a difference in correlation that costs as much as a miss


class Trial:
    def __init__(self, habits: Habits, *, has_gaps: bool) -> None:
        if len(habits.codes) > MOST_ROWS:
            codes = dense_codes(habits.codes[:MOST_ROWS].astype(float))
            habits = replace(habits, values=habits.values[:MOST_ROWS], codes=codes)
        gaps = habits.values[:, 0] if has_gaps else None
        self.habits, self._recurrence = habits, Recurrence(gaps, habits.codes.astype(float))

    def runs(self, model: Model, times: int = 1) -> list[Floats]:
        rows = len(self.habits.codes)
        count = times * min(round(_RUN_ROWS / rows), _MOST_RUNS)
        return [model.sample(rows, seed=SEED, stream=run) for run in range(count)]

    def cost(self, runs: list[Floats], place: int) -> float:
        """Each of the distances counts 1 where it would be a miss."""
        curves = [self._recurrence.read(rows[:, 0], rows[:, place]) for rows in runs]
        cost = float(np.sum(np.divide(self._recurrence.distances(curves), CLOSE)))
        if (key := self.habits.key) is not None:
            previous = previous_rows(dense_codes(runs[0][:, place]))
            values = runs[0][:, key + (key >= place)]
            made = persistence(values, previous, is_text=self.habits.is_text[key])
            cost += np.abs(np.subtract(made, self.habits.found[key])).max() / _CLOSE_HABIT
        return cost
