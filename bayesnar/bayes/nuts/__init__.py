"""NUTS, with an accelerator: the graph's density in whitened variables, needing no compiling."""
