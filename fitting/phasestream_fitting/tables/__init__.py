"""Tables that are no list of events: counts, rates or mean gaps by time, and frequencies."""
