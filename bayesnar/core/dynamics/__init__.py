"""A process at known coefficients: its regressors, recursion, stability and responses."""
