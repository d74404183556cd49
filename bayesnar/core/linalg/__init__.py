"""Factorisations, determinants and products of dense and sparse matrices."""
