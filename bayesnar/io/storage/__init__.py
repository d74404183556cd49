"""The netCDF file that holds a saved result."""
