"""Forecasts and one-step predictions."""
