"""Measuring rows against a trace: for the default fit, `validate` and `describe` alike.

A `Yardstick` holds a trace's measures. Each gives the distance of generated runs from the trace,
and how large that is by chance. `assess` applies them all to a model, and words its misses.
"""

from phasestream_fitting.measures.assessment import Assessment, assess
from phasestream_fitting.measures.measure import Distance
from phasestream_fitting.measures.queues import STANDARD_QUEUES, Queue
from phasestream_fitting.measures.yardstick import Yardstick

__all__ = ["STANDARD_QUEUES", "Assessment", "Distance", "Queue", "Yardstick", "assess"]
