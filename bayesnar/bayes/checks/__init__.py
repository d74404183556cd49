"""Whether to trust a posterior: its convergence, its predictions and its prior."""
