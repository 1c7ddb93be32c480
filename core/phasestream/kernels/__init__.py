"""Compiled code. Kernels take plain arrays that their callers have checked."""
