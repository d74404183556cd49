"""Small simulated data, and the error structures that tests run through."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import bayesnar as bn

FEW_DRAWS = pytest.mark.filterwarnings("ignore:.*The draws may not represent the posterior")
"""For a test whose chains are too short to pass the check of convergence."""


def allows(warning):
    """Mark a test whose data call for a warning. Any other of the package's fails it."""
    return pytest.mark.filterwarnings(f"ignore::bayesnar.{warning.__name__}")


def random_weights(nodes, rng, density=0.5):
    """A directed, weighted network in which every node has a neighbour."""
    weights = rng.uniform(0.2, 1, (nodes, nodes)) * (rng.random((nodes, nodes)) < density)
    weights[np.arange(nodes), np.roll(np.arange(nodes), 1)] += 0.3
    np.fill_diagonal(weights, 0)
    return weights / weights.sum(axis=1, keepdims=True)


@dataclass
class Case:
    y: np.ndarray
    weights: np.ndarray
    phi: np.ndarray
    exog: np.ndarray
    covariance: np.ndarray

    def errors(self, name):
        return {
            "sar": bn.SAR(self.phi),
            "sar by node": bn.SAR(self.phi, node_variances=True),
            "factor": bn.Factor(2),
            "factor by node": bn.Factor(1, node_variances=True),
            "known": bn.Known(self.covariance),
        }.get(name, name)

    def model(self, errors="sar", **options):
        options.setdefault("exog", self.exog)
        return bn.NAR(self.y, self.weights, errors=self.errors(errors), **options)

    def labelled(self):
        """The same data as (y, network, exog) with dates and names."""
        times = pd.date_range("2021-03-01", periods=len(self.y), name="time")
        nodes = [f"n{i}" for i in range(self.y.shape[1])]
        exog = {
            name: pd.DataFrame(self.exog[:, :, k], times, nodes)
            for k, name in enumerate(["rain", "wind"])
        }
        return pd.DataFrame(self.y, times, nodes), pd.DataFrame(self.weights, nodes, nodes), exog


STRUCTURES = [
    "iid",
    "diagonal",
    "sar",
    "sar by node",
    "factor",
    "factor by node",
    "unstructured",
    "known",
]


def make_case(nodes=6, periods=80, gaps=0.0, seed=0):
    """Errors with spatial and common parts, unequal means, a directed W, and a Φ unlike it."""
    rng = np.random.default_rng(seed)
    weights, phi = random_weights(nodes, rng), random_weights(nodes, rng)
    spread = np.linalg.inv(np.eye(nodes) - 0.4 * phi) * rng.uniform(0.7, 1.3, nodes)
    loadings = rng.normal(0.6, 0.5, (nodes, 2))
    covariance = spread @ spread.T + loadings @ loadings.T
    exog = rng.normal(2, 1, (periods, nodes, 2))
    process = bn.Process(
        weights,
        a=rng.uniform(0.1, 0.5, nodes),
        b=rng.uniform(-0.1, 0.4, nodes),
        gamma=[0.5, -0.3],
        intercept=rng.normal(0, 2, nodes),
        errors=bn.Known(covariance),
    )
    y = process.simulate(periods, exog=exog, seed=rng).values
    if gaps:
        y[rng.random(y.shape) < gaps] = np.nan
        y[periods // 2] = np.nan
        exog[7, 1, 0] = np.nan
    return Case(y, weights, phi, exog, covariance)


def banded_model(nodes=10, periods=200, seed=0, a=0.4, b=0.3, df=None, truth=None, **options):
    """A correctly specified SAR model, and its process."""
    network = bn.Network.banded(nodes, 2)
    process = bn.Process(network, a=a, b=b, errors=truth or bn.SAR(rho=0.5))
    return bn.NAR(process.simulate(periods, df=df, seed=seed), network, **options), process


def z_limit(count):
    """The bound that `count` standard normal values all respect, in 999 runs out of 1,000."""
    return norm.isf(0.0005 / count)
