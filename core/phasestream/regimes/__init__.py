"""Hidden regimes: chains that emit whole rows, under a slow chain that gives long memory."""
