"""Paths beyond the data, on plain arrays."""
