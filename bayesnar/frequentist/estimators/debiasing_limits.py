"""How far a correction of the short panel's bias may go.

Near a unit root the corrected equations can lack a root, or have only an explosive one. Their
iteration then runs away, to coefficients that the data flatly contradict.
"""

import numpy as np

from bayesnar.core.dynamics.recursion import Dynamics
from bayesnar.core.dynamics.stability import is_stable, spectral_radius
from bayesnar.core.regression.design import Design
from bayesnar.support.arrays import FloatArray

_UNIT_ROOT_BIAS = 3.0
"""A random walk's own intercept biases its estimated root by this over T (Nickell 1981)."""
_BISECTIONS = 20


def radius_from_one(design: Design, coefficients: FloatArray) -> float:
    """Return the spectral radius, or 1 if that is more."""
    dynamics = Dynamics(design.regressors, design.layout.broadcast(coefficients))
    return 1.0 if is_stable(dynamics) else spectral_radius(dynamics)


def largest_bias(design: Design) -> float:
    """Return the bias of a lag's coefficient at a unit root."""
    return _UNIT_ROOT_BIAS / len(design.periods)


def cut_short(design: Design, plain: FloatArray, runaway: FloatArray) -> FloatArray:
    """Go from the plain estimate towards a runaway, as far as is safe.

    No lag's coefficient moves by more than the `largest_bias`, and the process passes no unit root
    that the plain estimate had not.
    """
    step = runaway - plain
    is_lag = np.isin(design.layout.regressor_of, list(design.regressors.past))
    step = step / max(np.abs(step[is_lag]).max() / largest_bias(design), 1.0)
    ceiling = radius_from_one(design, plain)
    share = 0.0
    for part in 0.5 ** np.arange(1, _BISECTIONS):
        if radius_from_one(design, plain + (share + part) * step) <= ceiling:
            share += part
    return np.asarray(plain + share * step)
