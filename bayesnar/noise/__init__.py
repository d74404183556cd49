"""The errors of a model: one file for each piece, and the base classes that they share."""
