"""Forecast error covariances, and how much of each is due to which node."""

import numpy as np

from bayesnar.core.dynamics.recursion import Dynamics
from bayesnar.support.arrays import FloatArray, IntArray


def forecast_covariances(dynamics: Dynamics, covariance: FloatArray, steps: int) -> FloatArray:
    """Return Σ_{j<h} Ψ_j Σ Ψ_j' for h from 1 to `steps` (Lütkepohl 2005, section 2.2)."""
    responses = dynamics.responses(np.linalg.cholesky(covariance), steps - 1)
    return np.cumsum(responses @ responses.transpose(0, 2, 1), axis=0)


def generalised_impact(columns: FloatArray, shocked: IntArray) -> FloatArray:
    """Return the errors expected when a node has one of one standard deviation.

    `columns` holds the columns of Σ that belong to the `shocked` nodes.
    """
    return np.asarray(columns / np.sqrt(columns[shocked, np.arange(shocked.size)]))


def variance_shares(dynamics: Dynamics, covariance: FloatArray, steps: int) -> FloatArray:
    """Return the generalised variance decomposition (Pesaran and Shin 1998), rows summing to 1."""
    impact = generalised_impact(covariance, np.arange(len(covariance)))
    squares = np.square(dynamics.responses(impact, steps - 1)).sum(axis=0)
    return np.asarray(squares / squares.sum(axis=1, keepdims=True))


def connectedness(shares: FloatArray) -> dict[str, FloatArray]:
    """Return Diebold and Yilmaz's (2014) measures, as shares of one node's variance."""
    received = 1 - shares.diagonal()
    sent = shares.sum(axis=0) - shares.diagonal()
    return {
        "total": received.mean(),
        "from_others": received,
        "to_others": sent,
        "net": sent - received,
    }
