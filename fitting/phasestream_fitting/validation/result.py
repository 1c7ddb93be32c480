"""`validate`, and the forms in which its result can be had."""

import os
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from phasestream.files import atomic_write
from phasestream.model import Model
from phasestream_fitting.validation.comparison import Comparison, compare
from phasestream_fitting.validation.document import json_text
from phasestream_fitting.validation.matching import matching_trace, named_models, reader
from phasestream_fitting.validation.sections import sections_of
from phasestream_fitting.validation.summary import summary_text, verdict_text
from phasestream_fitting.validation.tables import Section


class Validation:
    """What `validate` found. `str()` gives the verdict and the tables as text."""

    def __init__(self, comparison: Comparison) -> None:
        self._comparison = comparison

    @cached_property
    def _sections(self) -> list[Section]:
        return sections_of(self._comparison)

    @property
    def passed(self) -> bool:
        """Whether no model misses anything."""
        return not any(model.assessment.misses for model in self._comparison.models)

    @property
    def verdict(self) -> str:
        """A few lines that name what each model misses."""
        return verdict_text(self._comparison)

    def __str__(self) -> str:
        return summary_text(self._comparison, self._sections)

    def __repr__(self) -> str:
        return self.verdict

    def to_json(self) -> str:
        """The verdicts and figures as strict JSON, with null where there is no number."""
        return json_text(self._comparison, self._sections)

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page, atomically."""
        from phasestream_fitting.validation.page import page_html  # loads matplotlib

        text = page_html(self._comparison, self._sections)
        with atomic_write(path) as file:
            file.write(text.encode())


def validate(models: Mapping[str, Model] | Model, trace: Any, **options: Any) -> Validation:
    """Compare one model, or several by name, with a trace and with independent draws.

    `trace` is a `Trace`, an array, a data frame or a path. It is read as it was for the fit, but
    for the `options` of `read_trace` that are given here. The result is the same on every call.
    """
    named = named_models(models)
    matched = matching_trace(named, reader(trace, named, options))
    return Validation(compare(named, matched))
