"""Panels whose nodes act on one another within the period, and their likelihood the slow way."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, stats

import bayesnar as bn
from tests.cases import random_weights

SAME_PERIOD = bn.Lags(network=[0, 1])
SHARED = {"a": "shared", "b": "shared"}
QUIET = {"seed": 1, "progress": False}


@dataclass
class Panel:
    y: np.ndarray
    weights: np.ndarray
    x: np.ndarray

    def model(self, **options):
        usual = {"lags": SAME_PERIOD, "errors": "iid", "pooling": SHARED, "exog": {"x": self.x}}
        return bn.NAR(self.y, self.weights, exog_lag=0, **usual | options)


def simulate(nodes=6, periods=80, a=0.4, b0=0.3, b1=0.1, common=0.0, seed=0, weights=None):
    """A period at a time, from the structural equations. `weights` may have one matrix a period."""
    rng, burn = np.random.default_rng(seed), 50
    weights = random_weights(nodes, rng) if weights is None else weights
    x, levels = rng.standard_normal((burn + periods, nodes)), rng.standard_normal(nodes)
    y = np.zeros(x.shape)
    for t in range(1, len(y)):
        now, before = (
            weights if weights.ndim == 2 else weights[max(t - burn - lag, 0)] for lag in (0, 1)
        )
        shocks = rng.standard_normal(nodes) + common * rng.standard_normal()
        rest = levels + a * y[t - 1] + b1 * (before @ y[t - 1]) + x[t] + shocks
        y[t] = np.linalg.solve(np.eye(nodes) - np.reshape(b0, (-1, 1)) * now, rest)
    return Panel(y[burn:], weights, x[burn:])


def log_likelihood(panel, a, b0, b1, gamma, intercept, covariance):
    """The density of each y[t] given the past, from the reduced form."""
    inverse = np.linalg.inv(np.eye(len(intercept)) - np.reshape(b0, (-1, 1)) * panel.weights)
    past = panel.y[:-1]
    means = (intercept + a * past + b1 * (past @ panel.weights.T) + gamma * panel.x[1:]) @ inverse.T
    law = stats.multivariate_normal(cov=inverse @ covariance @ inverse.T)
    return law.logpdf(panel.y[1:] - means).sum()


def peak(function, start):
    """Return a function's maximum, and the inverse of minus its Hessian there."""
    best = optimize.minimize(lambda v: -function(v), start, jac="3-point", tol=1e-9).x
    steps = 1e-3 * np.eye(best.size)
    hessian = [
        [
            sum(s * t * function(best + s * u + t * v) for s in (1, -1) for t in (1, -1))
            for v in steps
        ]
        for u in steps
    ]
    return best, np.linalg.inv(-np.array(hessian) / 4e-6)
