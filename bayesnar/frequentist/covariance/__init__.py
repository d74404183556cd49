"""The covariance of a fit's estimates: one class for each ``cov=``."""
