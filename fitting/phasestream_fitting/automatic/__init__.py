"""The default fit: one search with one judge, and the Gaussian-driven kinds that it tries."""
