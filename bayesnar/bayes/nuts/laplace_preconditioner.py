"""A last, linear change of variables, from the log-posterior's curvature at its peak.

The whitening treats the errors' parameters one at a time. Under t tails or volatility they are
bound together: all nodes' variances can only move as one with ν, for example. NUTS would then need
ten times as many steps.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesnar.support.arrays import FloatArray

LogDensity = Callable[[FloatArray], tuple[float, FloatArray]]

_MOST_STEPS = 150
_STEP = 0.5
_LEAST_CURVATURE = 0.02


@dataclass(frozen=True, eq=False)
class LaplacePreconditioner:
    """The `density` in variables u, where z = `peak` + `root` u."""

    density: LogDensity
    peak: FloatArray
    root: FloatArray

    @classmethod
    def of(cls, density: LogDensity, size: int) -> "LaplacePreconditioner":
        """Climb from 0, and take the curvature by differences about half a deviation wide."""
        from scipy.optimize import minimize

        def loss(z: FloatArray) -> tuple[float, FloatArray]:
            value, gradient = density(z)
            return (level - value, -gradient) if np.isfinite(value) else (1e12, np.zeros(size))

        level = density(np.zeros(size))[0]
        options = {"maxiter": _MOST_STEPS, "ftol": 1e-5}
        # A search that stops short costs the sampler time, and changes nothing that it draws from.
        peak = minimize(loss, np.zeros(size), jac=True, method="L-BFGS-B", options=options).x
        steps = _STEP * np.eye(size)
        slopes = np.array([loss(peak + h)[1] - loss(peak - h)[1] for h in steps]) / (2 * _STEP)
        values, vectors = np.linalg.eigh(np.nan_to_num(slopes + slopes.T) / 2)
        # The symmetric root keeps each u close to its own z, whose scale NUTS can still tune.
        return cls(density, peak, vectors / np.sqrt(values.clip(_LEAST_CURVATURE)) @ vectors.T)

    def place(self, u: FloatArray) -> FloatArray:
        """Return z, for u of shape (..., size)."""
        return np.asarray(self.peak + u @ self.root)

    def __call__(self, u: FloatArray) -> tuple[float, FloatArray]:
        """Return the log-density and its gradient."""
        value, gradient = self.density(self.place(u))
        return value, self.root @ gradient
