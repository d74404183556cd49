"""Estimators, their covariances, the ridge and the bootstrap."""
