"""The priors of a model: the weak ones, a user's, and the coefficients' as one Gaussian."""
