"""Descriptions of models."""

from dataclasses import dataclass

from phasestream.v1 import variate_service_pb2 as pb
from phasestream_client.errors import ClientError


@dataclass(frozen=True)
class ColumnInfo:
    """One column, as the model has it: before any scaling."""

    name: str
    unit: str
    labels: tuple[str, ...]  # for text categories: the value i stands for labels[i]
    mean: float
    variance: float
    identity: bool = False  # whether the values name who sent the event, or what it asked for


@dataclass(frozen=True)
class ClockInfo:
    """A model's clock: an arrival rate that changes with time. Times have the unit of the gaps."""

    column: int  # the index, from 0, of the gaps
    period: float | None  # None: a schedule, which does not repeat
    ends: bool  # whether streams end when the schedule does
    start: float  # where a stream begins by default


@dataclass(frozen=True)
class ModelInfo:
    """What a model's rows hold, and the digest that names its content."""

    name: str  # empty for a model in this process
    digest: str
    kind: str
    process: str
    generator: int
    columns: tuple[ColumnInfo, ...]
    clock: ClockInfo | None = None  # None: the model is stationary


def from_message(info: pb.ModelInfo) -> ModelInfo:
    columns = (
        ColumnInfo(c.name, c.unit, tuple(c.labels), c.mean, c.variance, c.identity)
        for c in info.columns
    )
    clock = None
    if info.HasField("clock"):
        given = info.clock
        clock = ClockInfo(given.column, given.period or None, given.ends, given.start)
    return ModelInfo(
        info.name, info.digest, info.kind, info.process, info.generator, tuple(columns), clock
    )


def column_index(model: ModelInfo, column: str | int) -> int:
    """The index of a column that is given by its name, or by its index from 0."""
    names = [each.name for each in model.columns]
    if column in names:
        return names.index(str(column))
    if column in range(len(names)):
        return int(column)
    raise ClientError(f"the model has no column {column!r}; it has {', '.join(map(repr, names))}")
