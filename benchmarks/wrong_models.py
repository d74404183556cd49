"""Panels that the default model describes wrongly, each in one way."""

from functools import cache

import numpy as np
from scipy.signal import lfilter

import bayesnar as bn

NODES = 20
A = 0.3
B = 0.3
RHO = 0.5
NETWORK = bn.Network.banded(NODES, 2)
FAULTS = {
    "none": "Correct model",
    "season": "Omitted season",
    "serial": "Serially correlated errors",
    "drift": "Drift, half-life 14",
    "slow drift": "Drift, half-life 34",
    "volatility": "Clustered volatility",
}

_BURN_IN = 100


def _persistent(rng: np.random.Generator, memory: float, periods: int, width: int) -> np.ndarray:
    """Return stationary AR(1) columns with variance 1."""
    shocks = rng.standard_normal((periods, width))
    shocks[1:] *= np.sqrt(1 - memory**2)
    return lfilter([1.0], [1.0, -memory], shocks, axis=0)


def simulate(fault: str, periods: int, rng: np.random.Generator) -> bn.NAR:
    """Return the default model of a new panel that has one of `FAULTS`."""
    weights = NETWORK.to_sparse().toarray()
    count = periods + _BURN_IN
    spatial = np.linalg.inv(np.eye(NODES) - RHO * weights).T
    y = rng.standard_normal((count, NODES)) @ spatial
    a, b = np.full((2, count, NODES), [[[A]], [[B]]])
    if fault == "season":
        wave = np.sin(2 * np.pi * (np.arange(count) / 52 + rng.random()))
        y += np.outer(wave, np.linspace(0.5, 1.5, NODES))
    elif fault == "serial":
        y += 0.5 * _persistent(rng, 0.9, count, NODES) @ spatial
    elif fault == "volatility":
        y *= np.exp(0.6 * _persistent(rng, 0.95, count, 1))
    elif fault != "none":
        memory = {"drift": 0.95, "slow drift": 0.98}[fault]
        for each in (a, b):  # Half of the drift is each node's own, and half is common to all.
            each += 0.07 * sum(_persistent(rng, memory, count, width) for width in (NODES, 1))
    for t in range(1, count):
        y[t] += a[t] * y[t - 1] + b[t] * (weights @ y[t - 1])
    return bn.NAR(y[_BURN_IN:], NETWORK)


@cache
def long_run(fault: str, periods: int = 400_000) -> bn.Fit:
    """Return the fit to a panel so long that its estimates stand for what least squares aims at."""
    return simulate(fault, periods, np.random.default_rng(0)).fit()
