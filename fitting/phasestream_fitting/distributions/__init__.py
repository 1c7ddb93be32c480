"""Which distribution a column has: a ranking of the families, with tests and plots."""

from phasestream_fitting.distributions.summary import DistributionRanking, rank_distributions

__all__ = ["DistributionRanking", "rank_distributions"]
