"""Events that share a stamp: drawn as batches, or spread out as if the stamps were rounded."""
