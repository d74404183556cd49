"""What terms and noise have in common: parameters, priors, and the data that they see."""
