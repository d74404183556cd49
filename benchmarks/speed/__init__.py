"""Time bayesnar beside its peers: ``make bench``."""
