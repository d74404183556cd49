"""The dependence between the nodes under a family other than the normal, as a Gaussian copula.

Behind each value lies a standard normal score, and the value is the quantile at that score's
level. The scores of one period have the correlations of the model's ``errors=``.
"""

import numpy as np
from scipy import sparse
from scipy.special import ndtr, ndtri

from bayesnar.core.dynamics.missing import Gaps
from bayesnar.exceptions import InputError
from bayesnar.noise.covariance.sar_factor import SpatialFactor, SpatialFactorErrors
from bayesnar.noise.structure import Structure
from bayesnar.support.arrays import FloatArray
from bayesnar.support.resources import require_memory

_EM_STEPS = 30
_EM_STEPS_IF_LARGE = 3
_LARGE = 1000
"""Above this many nodes, a Gibbs sweep over them is slow."""
_FEWEST_FOR_BOTH = 5
_MOST_FOR_BOTH = 200
"""Fewer nodes cannot tell spillovers from a common shock, and more make the dense fit slow."""


def scores_between(lower: FloatArray, upper: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Draw standard normal values whose levels lie between these."""
    return score_at(lower + rng.random(lower.shape) * (upper - lower))


def score_at(levels: FloatArray) -> FloatArray:
    """Return the standard normal quantiles, kept finite."""
    return np.asarray(ndtri(levels.clip(1e-12, 1 - 1e-12)))


def flexible(structure: Structure) -> Structure:
    """Return a copula with both spillovers and a common shock, if the panel's size allows one.

    Scores that are drawn under a copula that lacks either would lose much of it.
    """
    if not _FEWEST_FOR_BOTH <= structure.size <= _MOST_FOR_BOTH:
        return structure
    try:
        return SpatialFactorErrors.build(SpatialFactor(None, 1), structure.data)
    except InputError:  # The network has no edge.
        return structure


def learn(
    structure: Structure, lower: FloatArray, upper: FloatArray
) -> tuple[Structure, FloatArray]:
    """Return the structure that suits (time, node) scores within these levels, and such scores.

    A zero says little about its score, so scores that are drawn one by one are far less correlated
    than the true ones. Stochastic EM mends that: it draws each node's given the others', estimates
    the structure from them, and repeats.
    """
    rng = np.random.default_rng(0)
    whole = Gaps(np.ones(lower.shape, dtype=bool))
    scores = scores_between(lower, upper, rng)
    ends = ndtri(np.clip([lower.T, upper.T], 1e-12, 1 - 1e-12))
    found = structure.estimate(scores, whole)
    for _ in range(_EM_STEPS if structure.size <= _LARGE else _EM_STEPS_IF_LARGE):
        if found.common_variance is not None:
            break
        scores = _sweep(np.array(scores.T), ends, found, rng).T
        found = structure.estimate(scores, whole)
    return found, scores


def _sweep(
    scores: FloatArray, ends: FloatArray, structure: Structure, rng: np.random.Generator
) -> FloatArray:
    """Draw each row of (node, time) scores in turn, given the rest and within its `ends`."""
    if structure.size > _LARGE and "rho" not in structure.values:
        require_memory(6.0 * structure.size**2, "This copula", "Use errors='sar' or 'iid'.")
    sds = sparse.diags_array(np.sqrt(structure.marginal_variances))
    precision = sparse.csr_array(sds @ structure.precision() @ sds)
    for node, diagonal in enumerate(precision.diagonal()):
        row = slice(precision.indptr[node], precision.indptr[node + 1])
        mean = scores[node] - precision.data[row] @ scores[precision.indices[row]] / diagonal
        levels = ndtr((ends[:, node] - mean) * np.sqrt(diagonal))
        drawn = mean + scores_between(levels[0], levels[1], rng) / np.sqrt(diagonal)
        scores[node] = drawn.clip(ends[0, node], ends[1, node])
    return scores
