"""The clock: a rate that follows the time of day, around a stationary model of any kind."""
