"""Bounds on a model file, so that loading one takes bounded time and memory."""

from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True, kw_only=True)
class ModelLimits:
    """What `load` refuses before it does any numerical work."""

    max_bytes: int = 8 * 2**20
    max_depth: int = 32  # nesting of JSON arrays and objects
    max_columns: int = 64
    max_order: int = 1000  # of a base's AR part, its MA part and its modes, each
    max_phases: int = 512  # of a phase-type matrix, a MAP or a chain; a hyper-Erlang's branches
    max_states: int = 1024  # of a base: columns × (max(p, q) + modes)
    max_rates: int = 100_000  # of a clock
    max_weights: int = 2**22  # of regimes: levels × (transitions + emissions), zeros included
    max_models: int = 16  # in one file: wrappers, and the models inside them


class Size(NamedTuple):
    """Something that a kind of model counts in its file, and how large it may be."""

    what: str
    found: int
    limit: int
    costly: bool = True  # False if another size stands for the memory that this one takes
