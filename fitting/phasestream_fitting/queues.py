"""Queue simulations for studies of one's own, such as examples/mobility.py."""

from phasestream.arrays import Floats
from phasestream_fitting.measures.measure import total_variations
from phasestream_fitting.measures.queue_simulation import (
    lengths_in_queues,
    lengths_with_servers,
    queue_lengths,
)
from phasestream_fitting.measures.queues import Queue

__all__ = ["Queue", "lengths_in_queues", "lengths_with_servers", "queue_lengths", "total_variation"]


def total_variation(first: Floats, second: Floats) -> float:
    """0 for the same distribution, 1 for two with nothing in common."""
    return float(total_variations(first, second))
