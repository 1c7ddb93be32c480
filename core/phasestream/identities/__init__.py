"""Identities: who sent each event, laid over a model of any kind."""
