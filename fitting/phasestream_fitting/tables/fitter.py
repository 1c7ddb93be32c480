"""`fit --counts`, `--rates`, `--mean-gaps` and `--weights`."""

from dataclasses import replace
from typing import Any

from phasestream.durations import DAY
from phasestream_fitting.options import FitOptions, flag
from phasestream_fitting.reading.options import Keywords, Options, checked_options
from phasestream_fitting.reading.reader import with_settled_dates
from phasestream_fitting.result import FitError, FitResult, Progress
from phasestream_fitting.tables.frequencies import fit_frequencies
from phasestream_fitting.tables.intervals import read_intervals
from phasestream_fitting.tables.schedule import fit_schedule
from phasestream_fitting.tables.sheet import Sheet, sheet_reader
from phasestream_fitting.trace import Timeline

_OF_INTERVALS = {"counts", "rates", "per", "mean_gaps", "interval", "cycle"}
_OF_FREQUENCIES = {"weights", "marginal", "coupling", "phases", "shapes", "bin_width", "negative"}


def fit_table(data: Any, options: FitOptions, keywords: Keywords, progress: Progress) -> FitResult:
    """`data` is a path, a list of paths, or columns in memory; `keywords` say how to read it."""
    reading = checked_options(keywords)
    _check_options(options, reading)
    progress("reading the table")
    with sheet_reader(data, reading) as read:
        return with_settled_dates(lambda given: _fit(read(given), options, progress), reading)[0]


def _fit(sheet: Sheet, options: FitOptions, progress: Progress) -> FitResult:
    """The model records how much data stood behind it, which refits need."""
    source: dict[str, object] = {"files": sheet.files, "options": sheet.options.as_keywords()}
    if options.weights:
        result = fit_frequencies(sheet, options, progress)
        weights = sheet.find(options.weights)[0].numbers.values[sheet.kept]
        source["total"] = None if (weights % 1).any() else float(weights.sum())
    else:
        intervals = read_intervals(sheet, options)
        result = fit_schedule(intervals, options.cycle)
        observed = float((intervals.ends - intervals.starts).sum())
        source |= {"observed": observed, "width": intervals.width, "counted": intervals.counted}
        sheet.options.evidence.needs_date |= (result.model.period or 0) > DAY
        if zone := next(iter(sheet.zones), ""):
            source["zone"] = zone
            result = replace(result, notes=(*result.notes, Timeline(zone=zone).hours))
    result = replace(result, notes=(*dict.fromkeys(sheet.notes), *result.notes))
    return result.recording(table=source | {"rows": int(sheet.kept.sum())})


def _check_options(options: FitOptions, reading: Options) -> None:
    what = flag(options.table or "")
    takes = _OF_FREQUENCIES if options.weights else _OF_INTERVALS
    refused = [name for name in options.record() if name not in takes]
    refused += [
        name for name in ("group_by", "gaps_to_next", "span", "identity") if getattr(reading, name)
    ]
    if not options.weights:
        refused += [name for name in ("gaps", "columns", "labels") if getattr(reading, name)]
    if reading.running_total is not None and not options.counts:
        refused.append("running_total")
    if reading.repeats and options.weights:
        refused.append("repeats")
    if options.kind not in ("auto", "iid"):
        raise FitError(f"--kind {options.kind} needs a list of events, and does not go with {what}")
    if refused:
        raise FitError(f"{flag(refused[0])} does not apply to a table that is read with {what}")
