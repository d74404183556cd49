"""A change of variables that frees the nodes' intercepts from the factors' loadings.

The factors' mean over time, m, is uncertain, and moves the intercepts by Λm. The whitening allows
for that at the first estimate of Λ. With more nodes than periods, Λ's own error matters too: it
would hold m almost still between draws. So what Λ has outside the first estimate's span, times m,
is added to the intercepts. That leaves m as it was, and so keeps volumes.
"""

from typing import Any

import numpy as np

from bayesnar.bayes.problem import COEFFICIENTS, Problem
from bayesnar.bayes.sparse.conditional import Regression
from bayesnar.noise.bijectors import Forward
from bayesnar.noise.protocols import (
    HasSparsePrecision,
    offering,
)

LOADINGS = "loadings"


class Shear:
    """Acts on the values of all parts, about the `centre` that they have at z = 0."""

    def __init__(self, problem: Problem, regression: Regression, centre: dict[str, Any]) -> None:
        self._regression = regression
        self._entries = problem.spec.layout.index[-1]
        self._level = centre[COEFFICIENTS][0][self._entries]
        self._first = centre[LOADINGS]
        scaled = self._first.T * offering(problem.mode.errors, HasSparsePrecision).on_pairs()
        gram = scaled @ self._first
        self._to_span = np.linalg.solve(gram, scaled)
        self._to_mean = np.linalg.solve(gram + np.eye(len(gram)), scaled)

    def __call__(self, values: dict[str, Any]) -> Forward:
        """Return the new values, the change in their log prior, and the way back."""
        x, prior_sds = values[COEFFICIENTS]
        loadings = values[LOADINGS]
        entries = self._entries
        mean = self._to_mean @ (x[entries] - self._level)
        tilt = loadings - self._first @ (self._to_span @ loadings)
        moved = x.copy()
        moved[entries] += tilt @ mean
        before, after = map(self._regression.prior_slope, (x, moved))

        def back(gradients: dict[str, Any]) -> dict[str, Any]:
            by_moved = gradients[COEFFICIENTS] + after
            by_x = by_moved - before
            own = by_moved[entries]
            by_x[entries] += own @ tilt @ self._to_mean
            by_tilt = np.outer(own - own @ self._first @ self._to_span, mean)
            return gradients | {COEFFICIENTS: by_x, LOADINGS: gradients[LOADINGS] + by_tilt}

        change = float((before + after) @ (moved - x)) / 2
        return values | {COEFFICIENTS: (moved, prior_sds)}, change, back
