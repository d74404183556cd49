"""Climb a `JointLikelihood`: by L-BFGS to near its peak, and then by Newton's method."""

import numpy as np

from bayesnar.core.linalg.cholesky import SingularError
from bayesnar.frequentist.estimators.joint_likelihood import (
    Information,
    JointLikelihood,
    scaled_inverse,
)
from bayesnar.support.arrays import BoolArray, FloatArray

NEAR = 0.002
"""L-BFGS stops once no gradient is larger, in standard errors. The curvature is taken there."""
ROUGH = 0.1
"""That suffices for a replicate: it leaves about a thousandth of its variance."""
EXACT = 1e-6
"""In a fit, Newton's steps then go on until they are shorter than this, in standard errors."""

_ACCEPTABLE = 0.02
"""If Newton's steps stall, one that is shorter than this still counts as converged."""
_MOST_ITERATIONS = 2000
_MOST_NEWTON_STEPS = 60
_MOST_HALVINGS = 12
_LONGEST_ANGLE = 0.2
"""No unit step of a search should cross much of a parameter's range."""
_INSIDE = 0.02
"""A search starts at least this share of a parameter's range away from its ends."""
AT_LIMIT = 0.01
"""An entry is at a limit if it is this near, in standard errors, and its gradient points beyond."""


def search(
    likelihood: JointLikelihood, start: FloatArray, root: FloatArray, tolerance: float = NEAR
) -> FloatArray:
    """Return a point near the peak, given a `root` R for which RR' is roughly the covariance.

    An entry with limits is low + (high − low)·sin²(u), as in Box (1966). A peak at a limit is then
    an ordinary one in u.
    """
    from scipy.optimize import minimize

    lowest, highest = likelihood.limits
    limited = np.isfinite(lowest)
    low = lowest[limited]
    width = highest[limited] - low
    origin = start.copy()
    shares = np.clip((start[limited] - low) / width, _INSIDE, 1 - _INSIDE)
    origin[limited] = np.arcsin(np.sqrt(shares))
    rows = root[limited] / (width * np.sin(2 * origin[limited]))[:, None]
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    root = root.copy()
    root[limited] = rows / np.maximum(lengths / _LONGEST_ANGLE, 1.0)

    def point_of(u: FloatArray) -> FloatArray:
        point = u.copy()
        point[limited] = low + width * np.sin(u[limited]) ** 2
        return point

    level = likelihood(point_of(origin)).value
    if not np.isfinite(level):
        raise SingularError(np.arange(likelihood.count))

    def loss(z: FloatArray) -> tuple[float, FloatArray]:
        u = origin + root @ z
        value, gradient, _ = likelihood(point_of(u))
        gradient[limited] *= width * np.sin(2 * u[limited])
        return min(level - value, 1e8), -gradient @ root

    options = {"maxiter": _MOST_ITERATIONS, "gtol": tolerance, "ftol": 0.0, "maxcor": 30}
    # Whether this has converged is for `finish` to say, which goes on from here.
    found = minimize(loss, np.zeros(start.size), jac=True, method="L-BFGS-B", options=options)
    return point_of(origin + root @ found.x)


def finish(
    likelihood: JointLikelihood, point: FloatArray, information: Information, scales: FloatArray
) -> tuple[FloatArray, bool]:
    """Take Newton's steps, with BFGS updates of the curvature. Say whether they converged."""
    lowest, highest = likelihood.limits
    here = likelihood(point)
    held: BoolArray | None = None
    for _ in range(_MOST_NEWTON_STEPS):
        step = np.where(here.gradient > 0, highest, lowest) - point
        at_limit = np.abs(step) < AT_LIMIT * scales
        if held is None or np.any(at_limit != held):
            held = at_limit
            inverse = scaled_inverse(information.matrix[np.ix_(~held, ~held)])
        step[~held] = inverse @ here.gradient[~held]
        length = np.sqrt(abs(step[~held] @ here.gradient[~held]))
        if length < EXACT and not step[held].any():
            return point, True
        for share in 0.5 ** np.arange(_MOST_HALVINGS):
            trial = np.clip(point + share * step, lowest, highest)
            there = likelihood(trial)
            if there.value >= here.value - 1e-11 * abs(here.value):
                break
        else:
            break
        inverse = _updated(inverse, (trial - point)[~held], (here.gradient - there.gradient)[~held])
        point = trial
        here = there
    return point, bool(length < _ACCEPTABLE)


def _updated(inverse: FloatArray, step: FloatArray, change: FloatArray) -> FloatArray:
    """Return the BFGS update of an inverse curvature, after a step that changed the gradient."""
    curvature = step @ change
    if curvature <= 0:
        return inverse
    mapped = inverse @ change
    half = np.outer(step, step * (1 + change @ mapped / curvature) / 2 - mapped) / curvature
    return np.asarray(inverse + half + half.T)
