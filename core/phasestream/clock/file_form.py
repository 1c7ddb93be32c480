"""A clock's parts, as the model file holds them."""

from collections.abc import Iterator

from phasestream.clock.by_time import ByTime
from phasestream.clock.levels import Levels
from phasestream.clock.ripple import Ripple
from phasestream.clock.shifts import Shift
from phasestream.clock.source import Source
from phasestream.documents import Document, Place
from phasestream.errors import within
from phasestream.limits import ModelLimits, Size


def source_document(source: Source) -> Document:
    follow = [one.document() for one in source.followers.values()]
    return ({"follow": follow} if follow else {}) | {"inner": source.inner}


def follow_entries(document: Document) -> list[Document]:
    """The clock's own, and those of its shifts."""
    return [one for own in (document, *document.get("shifts", [])) for one in own.get("follow", [])]


def inner_places(document: Document) -> Iterator[Place]:
    if "inner" in document:
        yield "inner", document, "inner"
    for number, entry in enumerate(document.get("shifts", []), 1):
        yield f"shift {number}: inner", entry, "inner"


def sizes(document: Document, limits: ModelLimits) -> Iterator[Size]:
    spans = sum(len(shift["spans"]) for shift in document.get("shifts", []))
    yield Size("number of rates", len(document["rates"]), limits.max_rates)
    yield Size("number of spans", spans, limits.max_rates)
    yield Size("length of follow", len(follow_entries(document)), limits.max_columns)
    for entry in follow_entries(document):
        rows = max(len(entry.get(key, [])) for key in ("factors", "outputs", "probabilities"))
        yield Size("number of times that a column follows", rows, limits.max_phases)


def read_arguments(parameters: Document) -> Document:
    """Those of `Clock`, from keys whose inner models are already built."""
    arguments = _with_follow(parameters) | {"shifts": []}
    for key, part in ("ripple", Ripple), ("levels", Levels):
        with within(key):
            arguments[key] = part(**parameters[key]) if key in parameters else None
    for number, entry in enumerate(parameters.get("shifts", []), 1):
        with within(f"shift {number}"):
            arguments["shifts"].append(Shift(**_with_follow(entry)))
    return arguments


def _with_follow(parameters: Document) -> Document:
    follow = []
    for entry in parameters.get("follow", []):
        with within(f"follow, column {entry['column'][:60]}"):
            follow.append(ByTime(**entry))
    return parameters | {"follow": follow}
