"""Learning a network: the lasso or the ridge node by node, and their debiased estimates."""
