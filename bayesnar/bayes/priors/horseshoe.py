"""The horseshoe prior of the edges (Carvalho, Polson and Scott 2010).

Each is N(0, (τ·λ·u)²). The global scale τ is half-normal, each edge's own λ is half-Cauchy, and u
puts the source's units into the target's.
"""

import numpy as np
from scipy.special import exp1

from bayesnar.bayes.priors.defaults import node_scales
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray

_TOTAL_EFFECT = 0.5
"""The root sum of squares of a node's edges, if τ were its prior's scale and every λ were 1."""
_LARGE = 500.0


def global_scale(spec: Specification) -> float:
    """Return the scale of τ's prior, which falls as the candidates grow in number."""
    return float(_TOTAL_EFFECT / np.sqrt(len(spec.layout.rows(spec.edges.name))))


def units(spec: Specification) -> FloatArray:
    """Return u for each of the block's free coefficients."""
    sources, targets = spec.edge_list
    scales = node_scales(spec)
    scales = np.where(scales > 0, scales, 1.0)
    by_entry = np.repeat(scales[targets] / scales[sources], len(spec.edge_lags))
    return np.asarray(by_entry[np.argsort(spec.source[spec.catalogue.spans[spec.edges.name]])])


def log_density(values: FloatArray, scales: FloatArray) -> FloatArray:
    """Return that of edges whose τ·u is given, with λ integrated out."""
    z = np.square(values / scales) / 2
    near = np.minimum(z, _LARGE)
    # Further out exp(z) overflows, and its product with E₁(z) is 1/(1 + z) to five digits.
    logs = np.where(z < _LARGE, near + np.log(exp1(near)), -np.log1p(z))
    return np.asarray(logs - np.log(scales) - np.log(2 * np.pi**3) / 2)
