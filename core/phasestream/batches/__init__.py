"""Batches: several events at one instant, over a model of any kind."""
