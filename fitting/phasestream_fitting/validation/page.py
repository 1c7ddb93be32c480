"""The comparison as one HTML page that loads nothing and runs nothing."""

import base64
import html
import re
from collections.abc import Iterable, Iterator
from importlib import resources
from itertools import permutations

import numpy as np

import phasestream
from phasestream.naming import in_words
from phasestream.text_table import printable
from phasestream_fitting.measures.lags import SINGLE_LAGS
from phasestream_fitting.measures.wording import listed, time_text
from phasestream_fitting.validation import arrival_plots, canvas, plots, tables
from phasestream_fitting.validation.comparison import INDEPENDENT, Comparison

_MOST_COLUMNS, _MOST_PAIRS = 12, 12  # that get plots; the verdict and tables cover all
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def page_html(comparison: Comparison, sections: list[tables.Section]) -> str:
    title = f"Validation of {listed([model.name for model in comparison.models])}"
    if comparison.trace.files:
        title += f" against {listed(comparison.trace.files, 3)}"
    sheet = resources.files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    with canvas.plain_style():
        body = [
            *_verdicts(comparison),
            _legend(comparison),
            *_arrivals(comparison),
            _table(tables.distances(comparison)),
            *_timetable(comparison),
            *map(_section, sections),
            *_queues(comparison),
            *_counts(comparison),
            *_distributions(comparison),
            *_dependence(comparison),
            *_method(comparison),
        ]
    head = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<link rel="icon" href="data:,">',
        _element("title", title),
        f"<style>\n{sheet}</style>\n</head>\n<body>",
    ]
    return "\n".join([*head, _element("h1", title), *body, "</body>\n</html>\n"])


def _text(text: str) -> str:
    return html.escape(printable(text))


def _element(tag: str, text: str, kind: str = "") -> str:
    attribute = f' class="{kind}"' if kind else ""
    return f"<{tag}{attribute}>{_text(text)}</{tag}>"


def _note(text: str) -> str:
    return _element("p", text, "note")


def _list(items: list[str]) -> str:
    return f"<ul>{''.join(_element('li', item) for item in items)}</ul>" if items else ""


def _table(table: tables.Table) -> str:
    if not table.rows:
        return ""

    def row(cells: list[str], figure_tag: str) -> str:
        keys = (_element("th", cell, "key") for cell in cells[: table.keys])
        figures = (_element(figure_tag, cell) for cell in cells[table.keys :])
        return f"<tr>{''.join(keys)}{''.join(figures)}</tr>\n"

    body = "".join(row(cells, "td") for cells in table.rows)
    return (
        f'{_element("h3", table.title)}\n<div class="table"><table>\n'
        f"<thead>{row(table.header, 'th')}</thead>\n<tbody>{body}</tbody></table></div>"
        + (_note(table.note) if table.note else "")
    )


def _figures(figures: Iterable[tuple[str, str]]) -> str:
    parts = []
    for caption, svg in figures:
        points = re.findall(r'(?:width|height)="([\d.]+)pt"', svg)[:2]
        width, height = (round(float(size) * 100 / 72) for size in points)
        parts.append(
            f'<figure>{_element("figcaption", caption)}<img alt="Plot: {_text(caption)}" '
            f'width="{width}" height="{height}" src="data:image/svg+xml;base64,'
            f'{base64.b64encode(svg.encode()).decode()}"></figure>\n'
        )
    return f'<div class="plots">\n{"".join(parts)}</div>'


def _section(section: tables.Section) -> str:
    head = _element("h2", section.title), _note(section.note), _figures(section.figures())
    return "\n".join([*head, *map(_table, section.tables)])


def _verdicts(comparison: Comparison) -> Iterator[str]:
    for model in comparison.models:
        yield f'<section class="verdict {model.assessment.outcome}">'
        yield _element("p", model.headline, "headline") + _list(model.assessment.details())
        yield "".join(map(_note, comparison.remarks(model))) + "</section>"
    yield f'<section class="verdict">{_element("p", comparison.independent.headline)}</section>'
    for warning in comparison.warnings:
        yield f'<section class="verdict warning">{_element("p", f"Warning: {warning}.")}</section>'
    yield _note(
        f"{tables.description(comparison)} In the plots, a model's line is the mean of its runs, "
        "and its band holds nine in ten of them."
    )


def _legend(comparison: Comparison) -> str:
    entries = [("trace", canvas.TRACE_PEN)]
    entries += [(model.name, canvas.model_pen(i)) for i, model in enumerate(comparison.models)]
    parts = []
    for name, (colour, dashes, width) in [*entries, (INDEPENDENT, canvas.INDEPENDENT_PEN)]:
        pattern = " ".join(f"{2 * dash:g}" for dash in dashes) or "none"
        parts.append(
            f'<span><svg width="26" height="8" aria-hidden="true"><path d="M0 4H26" '
            f'stroke="{colour}" stroke-width="{1.5 * width:g}" stroke-dasharray="{pattern}"/></svg>'
            f"<bdi>{_text(name)}</bdi></span>"
        )
    return f'<div class="legend">{"".join(parts)}</div>'


def _arrivals(comparison: Comparison) -> Iterator[str]:
    if comparison.yardstick.mean_gap <= 0:
        return
    yield _element("h2", "Arrivals against time")
    yield _note(
        "The trace and one run of each model, from far and from near. A run has as many rows as "
        "the trace, so it may end earlier. Its bursts need not come at the same times, but they "
        "should look alike."
    )
    yield _figures(arrival_plots.against_time(comparison))


def _timetable(comparison: Comparison) -> Iterator[str]:
    if (clock := comparison.yardstick.clock) is None:
        return
    yield _element("h2", f"Time of the {clock.name}")
    note = "Every run starts at the same time as the trace."
    if clock.name in ("day", "week") and comparison.trace.timeline.origin == "none":
        note += " The trace has no dates, so the hours and days shown may be shifted."
    if clock.durations:
        note += " For the number in service, each arrival stays for its duration and none waits."
    yield _note(note)
    yield _figures(arrival_plots.by_time_of_period(comparison, clock))


def _counts(comparison: Comparison) -> Iterator[str]:
    if (counts := comparison.yardstick.counts) is None:
        return
    yield _element("h2", "Arrivals in a window of time")
    yield _figures(
        (f"Windows of {counts.width_text(at)}", arrival_plots.count_distribution(comparison, at))
        for at in sorted({0, len(counts.widths) // 2, len(counts.widths) - 1})
    )


def _queues(comparison: Comparison) -> Iterator[str]:
    queues = comparison.queues
    yield _element("h2", "Queues")
    if not queues:
        yield _note(tables.queue_note(comparison))
        return
    yield _note(
        "Customers are served first come first served, at the speed that gives the trace the "
        "stated load. The buffer size includes those in service. An arrival that finds the buffer "
        "full is lost, so the last point of a curve is the loss."
    )
    yield _figures(
        (str(queue).capitalize(), plots.queue_lengths(comparison, q))
        for q, queue in enumerate(queues)
    )
    yield _table(tables.queue_distances(comparison))
    yield _table(tables.losses(comparison))


def _plotted_columns(comparison: Comparison) -> list[int]:
    """Those that vary; of very many, those whose distribution or correlation is furthest off."""
    observed = comparison.observed
    errors = _correlation_errors(comparison).diagonal().copy()
    for model in comparison.models:
        pairs = zip(model.runs.cdfs, observed.cdfs, strict=True)
        errors += [np.abs(runs.mean(axis=0) - cdf).max() for runs, cdf in pairs]
    ranked = [int(i) for i in np.argsort(-errors, kind="stable") if observed.deviations[i]]
    return sorted(ranked[:_MOST_COLUMNS])


def _correlation_errors(comparison: Comparison) -> np.typing.NDArray[np.float64]:
    expected = np.array([model.runs.correlations.mean(axis=0) for model in comparison.models])
    return np.asarray(np.abs(expected - comparison.observed.correlations).max(axis=(0, 1)))


def _distributions(comparison: Comparison) -> Iterator[str]:
    trace, shown = comparison.trace, _plotted_columns(comparison)
    yield _element("h2", "Distributions")
    note = "Independent draws have the trace's own distributions."
    if constant := [trace.names[i] for i in np.flatnonzero(comparison.observed.deviations == 0)]:
        note += f" Constant in the trace, and so without plots: {listed(constant)}."
    if len(shown) + len(constant) < len(trace.names):
        note += f" The {len(shown)} columns that the models fit worst are plotted."
    yield _note(note)
    for i in shown:
        if trace.labels[i]:
            yield _table(tables.label_shares(comparison, i))
            continue
        title = tables.column_title(comparison, i)
        kinds = ("Distribution", plots.distribution), ("Tail", plots.tail), ("Q-Q", plots.quantiles)
        yield _figures((f"{kind} of {title}", plot(comparison, i)) for kind, plot in kinds)
    yield _table(tables.moments(comparison))
    yield _table(tables.likelihoods(comparison))


def _dependence(comparison: Comparison) -> Iterator[str]:
    trace, shown = comparison.trace, _plotted_columns(comparison)
    names, lags = trace.names, comparison.yardstick.correlation.bins.lags
    yield _element("h2", "Correlation")
    if not shown or len(lags) < 2:
        yield _note("The trace is constant, or it or its groups are too short for correlations.")
        return
    errors = _correlation_errors(comparison)
    varying = np.flatnonzero(comparison.observed.deviations).tolist()
    pairs = sorted(permutations(varying, 2), key=lambda pair: -errors[pair])
    note = f"From lag {SINGLE_LAGS + 1} on, each point is an average over the lags around it."
    note += " Labels are numbered in the first model's order." * any(trace.labels)
    note += f" The {_MOST_PAIRS} pairs that fit worst are plotted." * (len(pairs) > _MOST_PAIRS)
    yield _note(note)
    captions = {(i, i): f"Autocorrelation of {names[i]}" for i in shown}
    for i, j in sorted(pairs[:_MOST_PAIRS]):
        captions[i, j] = f"Cross-correlation of {names[i]} with later {names[j]}"
    yield _figures((text, plots.correlation(comparison, *pair)) for pair, text in captions.items())
    yield _table(tables.autocorrelations(comparison))

    yield _element("h2", "Variance against time scale")
    note = (
        "The variance of a column's mean over so many rows, relative to that of single rows. "
        "The slower it falls, the longer the bursts."
    )
    if gap := comparison.yardstick.mean_gap:
        note += f" 1,000 rows last {time_text(1000 * gap, trace)} on average."
    yield _note(note)
    yield _figures(
        (f"Variance of {names[i]}", plots.variance_by_scale(comparison, i)) for i in shown
    )


def _method(comparison: Comparison) -> Iterator[str]:
    yield _element("h2", "Models and method")
    models = comparison.whole_models.items()
    yield _list([f"{n}: {in_words(m)}; {m.process}, digest {m.digest[:12]}" for n, m in models])
    yield _note(
        "A miss is a difference that is large enough to matter, and larger than those between the "
        "model's own runs. A model that was fitted to this trace is judged in-sample: validate it "
        "against other rows to see how well it carries over. Independent draws take each value at "
        f"random from its column of the trace. Made by phasestream {phasestream.__version__}."
    )
