"""Priors, likelihood and samplers. PyMC and ArviZ are loaded only when they are needed."""
