"""Forecast error covariances, and how much of each is due to which node."""

import numpy as np

from bayesnar.arrays import FloatArray
from bayesnar.core.dynamics import Dynamics


def forecast_covariances(dynamics: Dynamics, covariance: FloatArray, steps: int) -> FloatArray:
    """Return Σ_{j<h} Ψ_j Σ Ψ_j' for h from 1 to `steps` (Lütkepohl 2005, section 2.2)."""
    responses = dynamics.responses(np.linalg.cholesky(covariance), steps - 1)
    return np.cumsum(responses @ responses.transpose(0, 2, 1), axis=0)


def generalised_impact(covariance: FloatArray) -> FloatArray:
    """Return the errors expected when each node in turn has one of one standard deviation."""
    return np.asarray(covariance / np.sqrt(covariance.diagonal()))


def variance_shares(dynamics: Dynamics, covariance: FloatArray, steps: int) -> FloatArray:
    """Return the generalised variance decomposition (Pesaran and Shin 1998), rows summing to 1."""
    squares = np.square(dynamics.responses(generalised_impact(covariance), steps - 1)).sum(axis=0)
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
