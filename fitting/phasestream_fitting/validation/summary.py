"""The comparison as text for a terminal."""

import textwrap

from phasestream.text_table import printable, text_table
from phasestream_fitting.validation import tables
from phasestream_fitting.validation.comparison import Comparison


def verdict_text(comparison: Comparison) -> str:
    lines = []
    for model in comparison.models:
        lines.append(_wrapped(model.headline))
        lines += [_wrapped(miss, "  - ") for miss in model.assessment.details()]
        lines += [_wrapped(remark, "  ") for remark in comparison.remarks(model)]
    return "\n".join([*lines, _wrapped(comparison.independent.headline)])


def summary_text(comparison: Comparison, sections: list[tables.Section]) -> str:
    facts = [tables.description(comparison)]
    facts += [] if comparison.yardstick.queues else [tables.queue_note(comparison)]
    facts += [f"Warning: {warning}." for warning in comparison.warnings]
    builders = (tables.distances, tables.queue_distances, tables.losses, tables.moments)
    built = [
        build(comparison) for build in (*builders, tables.likelihoods, tables.autocorrelations)
    ]
    built += [table for section in sections for table in section.tables]
    parts = [verdict_text(comparison), "\n".join(map(_wrapped, facts))]
    return "\n\n".join(parts + [_table(table) for table in built if table.rows])


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(
        printable(text),
        100,
        initial_indent=indent,
        subsequent_indent=" " * len(indent),
        break_long_words=False,
        break_on_hyphens=False,
    )


def _table(table: tables.Table) -> str:
    lines = [table.title, text_table([table.header, *table.rows], table.keys, "  ")]
    return "\n".join([*lines, _wrapped(table.note, "  ")] if table.note else lines)
