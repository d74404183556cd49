"""Score forecasts of held-out periods."""
