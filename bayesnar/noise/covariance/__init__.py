"""The covariances between nodes."""
