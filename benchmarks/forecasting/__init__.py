"""`auto` against statsforecast and LightGBM, on real panels. Run it with ``make forecasts``."""
