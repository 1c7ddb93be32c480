"""Fitting who sent each event: identities laid over any fit, and visits."""
