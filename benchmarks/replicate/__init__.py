"""Reproduce the simulation tables of Yin, Safikhani and Michailidis: ``make replicate``."""
