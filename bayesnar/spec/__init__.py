"""A model as one checked object: its data, terms and noise, with the labels of its parameters."""
