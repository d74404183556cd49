"""Simulation studies behind the manual's figures: ``make studies``."""
