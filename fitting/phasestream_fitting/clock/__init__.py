"""Cycles in a trace's arrivals, and the clock that a fit puts around any kind of model."""
