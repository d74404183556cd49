"""Choose a model's lags, network and factors."""
