"""Counts that are simulated, and their means, in plain NumPy."""

import numpy as np
from scipy import stats

import bayesnar as bn

NETWORK, SIZES = bn.Network.banded(6, 1), np.linspace(0.5, 2, 6)
WEIGHTS = NETWORK.to_sparse().toarray()
SHARED = dict.fromkeys(["a", "b", "intercept"], "shared")
TRUTH = {"a": 0.4, "b": 0.25, "gamma": 0.3, "intercept": 0.6}


def distribution(mean, psi=0.0):
    return stats.nbinom(1 / psi, 1 / (1 + psi * mean)) if psi else stats.poisson(mean)


def slow_mean(y, x, a, b, gamma, intercept, link):
    """The means of y[1:]. A missing neighbour's weight goes to the others."""
    past = (y if link == "identity" else np.log1p(y))[:-1]
    seen = ~np.isnan(past) @ WEIGHTS.T
    linear = a * past + b * (np.nan_to_num(past) @ WEIGHTS.T) / np.where(seen > 0, seen, 1)
    if link == "identity":
        return linear + SIZES * intercept * np.exp(gamma * x[:-1])
    return SIZES * np.exp(linear + intercept + gamma * x[:-1])


def make_counts(family, link="identity", periods=150, gaps=0.0, seed=0):
    rng, psi = np.random.default_rng(seed), 0.0 if family == "poisson" else 0.4
    y, x = np.ones((periods, 6)), rng.standard_normal((periods, 6))
    for t in range(1, periods):
        mean = slow_mean(y[t - 1 : t + 1], x[t - 1 : t + 1], *TRUTH.values(), link)[0]
        y[t] = rng.poisson(mean * (rng.gamma(1 / psi, psi, 6) if psi else 1))
    y[rng.random(y.shape) < gaps] = np.nan
    return bn.NAR(y, NETWORK, exog={"x": x}, family=family, link=link, exposure=SIZES), y, x
