"""The queue simulations of `measures`, for studies of one's own such as examples/mobility.py."""

from phasestream_fitting.measures.queues import (
    Queue,
    lengths_in_queues,
    queue_lengths,
    total_variation,
)

__all__ = ["Queue", "lengths_in_queues", "queue_lengths", "total_variation"]
