"""Models driven by a stationary Gaussian vector process."""
