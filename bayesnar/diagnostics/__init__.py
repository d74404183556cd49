"""Comparison, calibration, selection and backtests."""
