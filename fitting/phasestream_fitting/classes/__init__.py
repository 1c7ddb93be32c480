"""Classes and relations: the wrapper that keeps what holds within a row."""
