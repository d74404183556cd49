"""Each `LikelihoodTerm`'s piece of the graph."""

from functools import singledispatch
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesnar.bayes.problem import Problem
from bayesnar.core.regression.likelihood_terms import LikelihoodTerm, TimeEffects
from bayesnar.core.regression.spatial_lag import SpatialLag, System


@singledispatch
def add(term: LikelihoodTerm, problem: Problem, coefficients: Any, mean: Any) -> Any:
    """Add a term to the open model, given the centred coefficients. Return the mean with it."""
    raise TypeError(f"The graph has no piece for {type(term).__name__}.")


@add.register
def _time_effects(term: TimeEffects, problem: Problem, coefficients: Any, mean: Any) -> Any:
    """Create ``time_effects``, under a flat prior.

    What is sampled is their distance, in standard errors, from the levels that fit the residuals
    best. That changes no probability, and frees them from the coefficients.
    """
    design = problem.spec.design
    weighting = problem.weighting
    residuals = design.response + design.response_centre - mean
    offsets = pm.Flat("time_offsets", dims="time")
    errors = weighting.effect_errors
    white = (weighting.common * residuals).sum(axis=1) + offsets
    if term.tied:
        # The effects sum to zero, so one direction of the offsets is spare.
        unit = errors / np.linalg.norm(errors)
        white = white - unit * (unit @ white)
        pm.Potential("spare_offset", -((unit @ offsets) ** 2) / 2)
    return mean + pm.Deterministic("time_effects", white * errors, dims="time")[:, None]


@add.register
def _spatial_lag(term: SpatialLag, problem: Problem, coefficients: Any, mean: Any) -> Any:
    """Create ``log_determinant``: log|I − B₀W| over all periods, from the same-period b."""
    b = coefficients[term.entries]
    pm.Potential("log_determinant", sum(n * _of_period(each, b) for n, each in term.counted))
    return mean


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
