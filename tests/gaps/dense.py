"""A small panel as one dense Gaussian vector, written from the model's equations alone."""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.linalg import block_diag

import bayesnar as bn
from tests.cases import random_weights


def small_panel(seed=0, nodes=4, periods=40, gaps=0.15, early=True):
    """Return y with gaps, among them an empty period and an outage, with a network and rain."""
    rng = np.random.default_rng(seed)
    weights = random_weights(nodes, rng)
    rain = rng.normal(size=(periods, nodes))
    process = bn.Process(
        weights,
        a=[[0.3, 0.15]] * nodes,
        b=[[0.3, -0.1]] * nodes,
        gamma=[0.5],
        errors=bn.SAR(rho=0.4),
    )
    y = process.simulate(periods, exog=rain[:, :, None], seed=rng).values + rng.normal(size=nodes)
    missing = rng.random(y.shape) < gaps
    missing[periods // 2] = missing[5:11, 1] = missing[-1, 0] = True
    missing[:2] = False
    missing[0, 2] = missing[1, 0] = early
    return np.where(missing, np.nan, y), weights, rain


@dataclass
class DenseModel:
    """y[t] = drift[t] + Σ lags[l] y[t − l] + e[t], from lag 0 on.

    The first periods are independent, with each node's observed mean and variance.
    """

    y: np.ndarray
    lags: list
    drift: np.ndarray
    covariance: np.ndarray

    @classmethod
    def of(cls, result, weights, rain, values=None):
        """Read a model with lags up to 2 from a result's estimates, or from `values` like them."""
        params = result.params if values is None else values
        y = result.model.y.values
        nodes = y.shape[1]
        lags = [np.zeros((nodes, nodes)) for _ in range(3)]
        for block, matrix in (("a", np.eye(nodes)), ("b", weights)):
            (dim,) = set(params[block].dims) - {"node"}
            for lag in params[dim].values:
                lags[lag] += np.reshape(params[block].sel({dim: lag}).values, (-1, 1)) * matrix
        drift = params.intercept.values + params.gamma.values.item() * np.roll(rain, 1, axis=0)
        if values is None:
            return cls(y, lags, drift, result.process.covariance().values)
        inverse = np.linalg.inv(np.eye(nodes) - params.rho.item() * weights)
        return cls(y, lags, drift, inverse @ inverse.T * params.sigma.item() ** 2)

    def moments(self, steps=0):
        """The mean and covariance of all cells, in a row. `drift` must reach any further steps."""
        periods, nodes = len(self.y) + steps, self.y.shape[1]
        system = np.eye(periods * nodes)
        for t in range(2, periods):
            for lag, matrix in enumerate(self.lags):
                rows, columns = (slice(k * nodes, (k + 1) * nodes) for k in (t, t - lag))
                system[rows, columns] -= matrix
        first = np.diag(np.nanvar(self.y, axis=0))
        shocks = block_diag(first, first, *[self.covariance] * (periods - 2))
        means = np.vstack([np.tile(np.nanmean(self.y, axis=0), (2, 1)), self.drift[2:periods]])
        inverse = np.linalg.inv(system)
        return inverse @ means.ravel(), inverse @ shocks @ inverse.T

    def conditional(self, values):
        """The mean and covariance of the NaN cells of (time, node) values, given the others."""
        mean, covariance = self.moments(len(values) - len(self.y))
        flat = values.ravel()
        unknown = np.isnan(flat)
        cross = covariance[np.ix_(~unknown, unknown)]
        slopes = np.linalg.solve(covariance[np.ix_(~unknown, ~unknown)], cross).T
        given = mean[unknown] + slopes @ (flat - mean)[~unknown]
        return given, covariance[np.ix_(unknown, unknown)] - slopes @ cross

    def log_likelihood(self, periods=None):
        """The log-density of what was observed in so many periods, given the first two."""
        mean, covariance = self.moments()
        flat = self.y.ravel()

        def of_first(count):
            seen = np.flatnonzero(~np.isnan(flat[: count * self.y.shape[1]]))
            block = covariance[np.ix_(seen, seen)]
            return stats.multivariate_normal.logpdf(flat[seen], mean[seen], block)

        return of_first(periods or len(self.y)) - of_first(2)

    def kalman(self):
        """statsmodels' smoother of the periods after the first two, whose state is two periods."""
        from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

        nodes = self.y.shape[1]
        reduce = np.linalg.inv(np.eye(nodes) - self.lags[0])
        transition = np.eye(2 * nodes, k=-nodes)
        transition[:nodes] = reduce @ np.hstack(self.lags[1:])
        selection = np.vstack([reduce, np.zeros((nodes, nodes))])
        intercepts = selection @ np.vstack([self.drift[2:], self.drift[:1]]).T
        first = self.y[1::-1].ravel()
        start = np.where(np.isnan(first), np.tile(np.nanmean(self.y, axis=0), 2), first)
        doubt = np.diag(np.isnan(first) * np.tile(np.nanvar(self.y, axis=0), 2))

        smoother = KalmanSmoother(nodes, 2 * nodes, nodes, tolerance=0)
        smoother.bind(self.y[2:].copy())
        smoother["design"] = np.eye(nodes, 2 * nodes)
        smoother["transition"] = transition
        smoother["selection"] = selection
        smoother["state_cov"] = self.covariance
        smoother["state_intercept"] = intercepts[:, 1:]
        smoother.initialize_known(
            transition @ start + intercepts[:, 0],
            transition @ doubt @ transition.T + selection @ self.covariance @ selection.T,
        )
        return smoother.smooth()
