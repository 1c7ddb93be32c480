"""A difference between a trace and a model's runs, and how large it must be to matter."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from phasestream.arrays import Floats

# Smaller differences are never named, however many rows prove them.
MEAN = 0.02  # of the trace's mean or standard deviation, whichever is larger
DEVIATION_FACTOR = 1.1
SHARE = 0.05  # between distributions, of values, of labels or of queue lengths
TAIL_FACTOR = 2.0
CORRELATION = 0.05
VARIANCE_FACTOR = 2.0
LOSS_FACTOR = 1.5
PATTERN = 0.1
COUNTS = 0.03
CLOCK = 0.05
RARE = 1e-4  # added to tail probabilities and losses before they are compared


class Finding(NamedTuple):
    topic: str  # such as "moments", "tail" or "queues"
    subject: str
    detail: str
    size: float  # in multiples of what would be tolerated
    proven: bool  # runs of the trace's length do not differ so much by chance


def worst(sizes: Floats, beyond: NDArray[np.bool_]) -> tuple[int, float, bool]:
    """The place of the largest proven difference, or else of the largest."""
    sizes = np.nan_to_num(sizes.ravel())
    proven = beyond.ravel() & (sizes > 1)
    place = int(np.argmax(sizes * proven if proven.any() else sizes))
    return place, float(sizes[place]), bool(proven[place])


def against(found: str, wanted: str) -> str:
    return f"{found}, against {wanted} in the trace"
