"""The residual, wild, parametric and block bootstraps."""
