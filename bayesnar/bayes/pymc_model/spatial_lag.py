"""The graph's terms for time effects, and for a same-period network term."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesnar.core.regression.spatial_lag import SpatialLag, System
from bayesnar.core.regression.weighting import Weighting


def time_effects(residuals: Any, weighting: Weighting) -> Any:
    """Create ``time_effects``, under a flat prior.

    What is sampled is their distance, in standard errors, from the levels that fit the `residuals`
    best. That changes no probability, and frees them from the coefficients.
    """
    offsets = pm.Flat("time_offsets", dims="time")
    errors = weighting.effect_errors
    white = (weighting.common * residuals).sum(axis=1) + offsets
    if weighting.tied:
        # The effects sum to zero, so one direction of the offsets is spare.
        unit = errors / np.linalg.norm(errors)
        white = white - unit * (unit @ white)
        pm.Potential("spare_offset", -((unit @ offsets) ** 2) / 2)
    return pm.Deterministic("time_effects", white * errors, dims="time")


def log_determinant(feedback: SpatialLag, b: Any) -> None:
    """Create ``log_determinant``: log|I − B₀W| over all periods, from the same-period b."""
    pm.Potential("log_determinant", sum(n * _of_period(each, b) for n, each in feedback.counted))


def _of_period(system: System, b: Any) -> Any:
    if system.size == 1:
        roots = system.graph.eigenvalues
        value = pt.log((1 - b[0] * roots.real) ** 2 + (b[0] * roots.imag) ** 2).sum() / 2
        inside = pt.abs(b[0]) < system.bound
    else:
        by_node = pt.concatenate([b, [0.0]])[system.index]
        nodes = system.index.shape[1]
        spill = sum(by_node[k][:, None] * each.toarray() for k, each in enumerate(system.matrices))
        matrix = np.eye(nodes) - spill
        value = pt.log(pt.diagonal(pt.linalg.cholesky(matrix.T @ matrix))).sum()
        # Beyond the first root of the determinant, a rise at all nodes would lower some.
        rises = pt.linalg.solve(np.eye(nodes) - pt.maximum(spill, 0.0), np.ones(nodes), b_ndim=1)
        inside = pt.all(rises > 0)
    left = 1 - system.level @ b
    return pt.switch(inside & (left > 0), value - pt.log(left), -np.inf)
