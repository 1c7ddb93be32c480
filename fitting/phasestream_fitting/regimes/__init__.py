"""Fitting hidden regimes: bins, chains by expectation-maximization, and a slow layer."""
