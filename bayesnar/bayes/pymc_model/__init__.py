"""The plain PyMC graph, which defines the posterior and can sample any model."""
