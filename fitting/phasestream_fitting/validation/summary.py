"""The comparison as text for a terminal."""

import textwrap
import unicodedata

from phasestream_fitting.validation import tables
from phasestream_fitting.validation.comparison import Comparison
from phasestream_fitting.validation.verdict import baseline_verdict, verdict
from phasestream_fitting.validation.wording import printable


def verdict_text(comparison: Comparison) -> str:
    lines = []
    for model in comparison.models:
        _, headline, misses, remarks = verdict(comparison, model)
        lines.append(_wrapped(headline))
        lines += [_wrapped(miss, "  - ") for miss in misses]
        lines += [_wrapped(remark, "  ") for remark in remarks]
    return "\n".join([*lines, baseline_verdict(comparison)])


def summary_text(comparison: Comparison) -> str:
    facts = [tables.description(comparison)]
    facts += [] if comparison.yardstick.queues else [tables.queue_note(comparison)]
    facts += [f"Warning: {warning}." for warning in comparison.warnings]
    builders = (tables.queue_distances, tables.losses, tables.moments)
    built = [
        build(comparison) for build in (*builders, tables.likelihoods, tables.autocorrelations)
    ]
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


def _width(text: str) -> int:
    """In a terminal's cells."""
    spacing = (c for c in text if not unicodedata.combining(c))
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in spacing)


def _table(table: tables.Table) -> str:
    rows = [[printable(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    lines = [table.title]
    for row in rows:
        pads = [" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)]
        cells = [c + pads[i] if i < table.keys else pads[i] + c for i, c in enumerate(row)]
        lines.append(f"  {'  '.join(cells)}".rstrip())
    return "\n".join([*lines, _wrapped(table.note, "  ")] if table.note else lines)
