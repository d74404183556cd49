"""Changes of variables from near standard normal values to the errors' parameters.

Each takes its part of z, and returns the parameter, the log prior with the Jacobian, and a
function that turns a gradient in the parameter into the whole gradient in z.
"""

import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from bayesnar.core.slice_sampling import log_density
from bayesnar.parts.distributions import Prior, natural
from bayesnar.support.arrays import FloatArray

Forward = tuple[Any, float, Callable[[Any], Any]]


class Transform(Protocol):
    """A differentiable map from `size` free values."""

    size: int

    def __call__(self, z: FloatArray) -> Forward:
        """Return the parameter, its log-density, and the backward pass."""


class Positive:
    """`offset` + exp(log centre + step·z), for one number or one a node."""

    def __init__(self, centre: Any, step: Any, prior: Prior, offset: float = 0.0) -> None:
        self.size = np.size(centre)
        self._scalar = np.ndim(centre) == 0
        self._centre = np.log(centre)
        self._step = step
        self._offset = offset
        self._weights = natural(prior)

    def __call__(self, z: FloatArray) -> Forward:
        logarithm = self._centre + self._step * (z[0] if self._scalar else z)
        value = np.exp(logarithm)
        w = self._weights
        density = log_density(w, value, logarithm) + logarithm

        def back(gradient: Any) -> Any:
            return self._step * (
                (gradient + w[0] + 2 * w[1] * value) * value + w[2] + 1 + 2 * w[3] * logarithm
            )

        return value + self._offset, density if self._scalar else density.sum(), back


class Bounded:
    """A logistic map onto (low, high)."""

    size = 1

    def __init__(
        self, centre: float, std_error: float, bounds: tuple[float, float], prior: Prior
    ) -> None:
        self._low = bounds[0]
        self._range = bounds[1] - bounds[0]
        share = min(max((centre - self._low) / self._range, 0.01), 0.99)
        self._odds = math.log(share / (1 - share))
        self._step = min(std_error / (self._range * share * (1 - share)), 1.0)
        self._weights = natural(prior)

    def __call__(self, z: FloatArray) -> Forward:
        share = 1 / (1 + math.exp(-self._odds - self._step * z[0]))
        value = self._low + self._range * share
        slope = share * (1 - share)
        w = self._weights

        def back(gradient: float) -> float:
            return float(
                self._step
                * ((gradient + w[0] + 2 * w[1] * value) * self._range * slope + 1 - 2 * share)
            )

        return value, log_density(w, value) + math.log(slope), back


class Probit:
    """A map onto (low, high) by the normal distribution function.

    It suits a posterior that piles up at a bound, to which the logistic map gives a long tail.
    """

    size = 1

    def __init__(
        self, centre: float, std_error: float, bounds: tuple[float, float], prior: Prior
    ) -> None:
        self._low = bounds[0]
        self._range = bounds[1] - bounds[0]
        self._centre = float(ndtri(min(max((centre - self._low) / self._range, 0.02), 0.98)))
        self._step = min(std_error / (self._range * _normal_density(self._centre)), 0.5)
        self._weights = natural(prior)

    def __call__(self, z: FloatArray) -> Forward:
        point = self._centre + self._step * z[0]
        w = self._weights
        value = self._low + self._range * float(ndtr(point))

        def back(gradient: float) -> float:
            slope = (gradient + w[0] + 2 * w[1] * value) * self._range * _normal_density(point)
            return float(self._step * (slope - point))

        return value, log_density(w, value) - point**2 / 2, back


def _normal_density(point: float) -> float:
    return math.exp(-(point**2) / 2) / math.sqrt(2 * math.pi)


class Triangle:
    """A matrix that is zero above a positive diagonal."""

    def __init__(self, diagonal: FloatArray, step: FloatArray) -> None:
        self._shape = step.shape
        self._entries = np.tril_indices(step.shape[0], 0, step.shape[1])
        self._diagonal = np.flatnonzero(np.equal(*self._entries))
        self.size = self._entries[0].size
        self._centre = np.zeros(self.size)
        self._step = step[self._entries]
        self._centre[self._diagonal] = np.log(diagonal)
        self._step[self._diagonal] = np.minimum(step.diagonal() / diagonal, 0.5)

    def build(self, z: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the matrix, and the logarithm of its diagonal."""
        entries = self._centre + self._step * z
        logs = entries[self._diagonal]
        lower = np.zeros(self._shape)
        entries[self._diagonal] = np.exp(logs)
        lower[self._entries] = entries
        return lower, logs

    def backward(self, lower: FloatArray, by_matrix: FloatArray, by_logs: Any) -> FloatArray:
        """Return the gradient in z."""
        entries = by_matrix[self._entries]
        entries[self._diagonal] = entries[self._diagonal] * lower.diagonal() + by_logs
        return np.asarray(entries * self._step)
