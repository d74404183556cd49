"""Declared parameters as one row of unconstrained numbers, for a search by differences."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from math import prod
from typing import Any

import numpy as np
from scipy.special import expit, logit

from bayesnar.parts.base import Parameter
from bayesnar.support.arrays import FloatArray

_STEP = 1e-4
"""Of a central difference, in an unconstrained number."""


def differences(function: Callable[[FloatArray], Any], point: FloatArray) -> FloatArray:
    """Return the derivatives of a function, along a new last axis."""
    steps = _STEP * np.eye(point.size)
    changes = [function(point + step) - function(point - step) for step in steps]
    return np.stack(changes, axis=-1) / (2 * _STEP)


class Unconstrained:
    """Lays the free parameters in a row, a `point`, each mapped from its support to all numbers."""

    def __init__(self, declared: Sequence[Parameter]) -> None:
        self.free = [each for each in declared if each.value is None]
        sizes = [prod(each.shape) for each in self.free]
        self._spans = [slice(start, stop) for start, stop in pairwise(np.cumsum([0, *sizes]))]
        supports = np.reshape([each.support for each in self.free], (-1, 2))
        low, high = np.repeat(supports, np.array(sizes, dtype=int), axis=0).T
        self.floored = np.isfinite(low)
        self.bounded = np.isfinite(high)
        self._low = np.where(self.floored, low, 0)
        self._width = np.where(self.bounded, high - low, 1)

    def split(self, row: FloatArray) -> dict[str, Any]:
        """Cut a last axis over the free numbers into the parameters' shapes."""
        pairs = zip(self.free, self._spans, strict=True)
        return {p.name: row[..., span].reshape(row.shape[:-1] + p.shape)[()] for p, span in pairs}

    def row(self, point: FloatArray) -> FloatArray:
        """Return the free numbers on their own scales."""
        unbounded = np.where(self.floored, np.exp(np.where(self.floored, point, 0.0)), point)
        return self._low + self._width * np.where(self.bounded, expit(point), unbounded)

    def point(self, values: dict[str, Any]) -> FloatArray:
        """Undo `row` and `split`."""
        row = np.concatenate([[], *(np.ravel(values[each.name]) for each in self.free)])
        row = (row - self._low) / self._width
        with np.errstate(all="ignore"):
            return np.where(self.bounded, logit(row), np.where(self.floored, np.log(row), row))

    def slopes(self, point: FloatArray) -> FloatArray:
        """Return the derivative of each entry of `row`."""
        return (self.row(point + _STEP) - self.row(point - _STEP)) / (2 * _STEP)
