"""The mean of a model: one file for each kind of term."""
