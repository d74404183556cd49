"""`auto` against other forecasters, on real panels. Run it with ``make forecasts``."""
