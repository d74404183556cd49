"""Labels on arrays: the shared result interface, forecasts and saving."""
