"""Error bars that allow for the trace being short: refits, replications and their interval."""
