"""A stream as a distribution for the Ciw queueing simulator, which has to be installed."""

import copy
import math
from array import array
from functools import partial
from typing import Any

import ciw

from phasestream_client.errors import ClientError, EndOfStreamError
from phasestream_client.info import column_index
from phasestream_client.stream import Stream

__all__ = ["StreamDistribution"]


class StreamDistribution(ciw.dists.Distribution):  # type: ignore[misc]
    """One column of a stream, from the row at which the stream now stands.

    It reads a copy of the stream, and each `ciw.Simulation` copies it again. So two
    distributions on one stream see the same rows, and so do two simulations of one network:
    `ciw.seed` changes nothing, another stream number does.

    With `by_customer`, customer number n gets row n - 1, whoever was served before. That keeps a
    service time with the gap before its arrival when customers are lost or overtake each other.
    It is for networks in which all customers arrive, one at a time, by one distribution.

    The stream's `load` and `start` apply, and Ciw's time 0 is where the stream stands. If the
    stream ends with its schedule, so do the arrivals. A simulation that waits for more customers
    than that raises EndOfStreamError once the last has left; its records are complete.
    """

    def __init__(self, stream: Stream, column: str | int = 0, *, by_customer: bool = False) -> None:
        self._stream, self._column = copy.deepcopy(stream), column_index(stream.model, column)
        self._by_customer = by_customer
        self._seen = array("d")
        self._next = self._stream.reader(self._column)

    def sample(self, t: float | None = None, ind: Any = None) -> float:
        if not self._by_customer:
            try:
                return self._next()
            except EndOfStreamError:
                if self._column or ind is not None:
                    raise
                if simulation := getattr(self, "simulation", None):  # Ciw sets it
                    simulation._latest_event = t
                    simulation.event_and_return_nextnode = partial(_event, simulation)
                return math.inf  # nobody else arrives
        if ind is None:
            raise ClientError("by_customer is for service times; an arrival has no customer yet")
        number: int = ind.id_number
        while len(self._seen) < number:
            self._seen.append(self._next())
        return self._seen[number - 1]

    @property
    def mean(self) -> float:
        return self._stream.model.columns[self._column].mean * self._factor

    @property
    def variance(self) -> float:
        return self._stream.model.columns[self._column].variance * self._factor**2

    @property
    def _factor(self) -> float:
        place = self._stream._place
        scale = place.scale[self._column] if place.scale else 1.0
        return scale / place.key.load if self._column == 0 else scale

    # Copies and pickles need their own reader, which is tied to its stream.
    def __getstate__(self) -> tuple[Stream, int, bool, list[float]]:
        return self._stream, self._column, self._by_customer, self._seen.tolist()

    def __setstate__(self, state: tuple[Stream, int, bool, list[float]]) -> None:
        stream, column, by_customer, seen = state
        StreamDistribution.__init__(self, stream, column, by_customer=by_customer)
        self._seen.extend(seen)

    def __repr__(self) -> str:
        name = self._stream.model.columns[self._column].name
        return f"StreamDistribution({self._stream!r}, {name!r})"


def _event(simulation: Any, node: Any) -> Any:
    """Ciw's step, for a simulation that may run out of events. Ciw's own would fail at that."""
    if node.next_event_date == math.inf:
        simulation.current_time = simulation._latest_event
        if simulation.current_time:  # it divides by the time
            simulation.wrap_up_servers(simulation.current_time)
        raise EndOfStreamError(
            f"the arrivals have ended with their model's schedule, after "
            f"{simulation.nodes[0].number_of_individuals} customers; ask for no more than that, "
            "or use simulate_until_max_time"
        )
    simulation._latest_event = simulation.current_time
    return type(simulation).event_and_return_nextnode(simulation, node)
