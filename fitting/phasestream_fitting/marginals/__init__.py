"""Fitting one column's distribution, a module to a family."""
