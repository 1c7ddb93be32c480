"""Comparing models with a trace and with independent draws."""

from phasestream_fitting.validation.result import Validation, validate

__all__ = ["Validation", "validate"]
