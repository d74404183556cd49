"""The inner loops of `EllipticalLikelihood`. Import this module late: it loads Numba."""

import math
from typing import Any

import numpy as np

from bayesnar.core.linalg.loops import compiled
from bayesnar.support.arrays import FloatArray, IntArray

_compiled = compiled(fastmath={"reassoc", "contract"}, error_model="numpy")
_SHARING_A_LOG = 4


@_compiled
def residuals(coefficients: FloatArray, fields: FloatArray, response: FloatArray) -> FloatArray:
    """Return y − Zθ, for (regressor, node) coefficients and (regressor, time, node) fields."""
    count, periods, nodes = fields.shape
    errors = response.copy()
    for r in range(count):
        for t in range(periods):
            for i in range(nodes):
                errors[t, i] -= coefficients[r, i] * fields[r, t, i]
    return errors


@_compiled
def project(fields: FloatArray, values: FloatArray) -> FloatArray:
    """Return the sum over time of each field times the values."""
    count, periods, nodes = fields.shape
    result = np.zeros((count, nodes))
    for r in range(count):
        for t in range(periods):
            for i in range(nodes):
                result[r, i] += values[t, i] * fields[r, t, i]
    return result


@_compiled
def likelihood(
    errors: FloatArray,
    precision: FloatArray,
    rank: int,
    nu: float,
    starts: IntArray,
    holes: IntArray,
) -> tuple[Any, Any, Any, Any]:
    """Return each period's log-density, less log|Ω|/2 and constants, and their sum's gradients.

    They are in the errors, in Ω and in `nu`, which holds the t's degrees of freedom, or 0 for
    normal errors. The dropped nodes of period t are holes[starts[t]:starts[t + 1]], and their
    errors are integrated out. `rank` is that of Ω.
    """
    periods, nodes = errors.shape
    errors = errors.copy()
    weighted = errors @ precision
    values = np.zeros(periods)
    by_nu = 0.0
    by_precision = np.zeros((nodes, nodes))
    widest = (starts[1:] - starts[:-1]).max()
    lower = np.empty((widest, widest))
    inverse = np.empty((widest, widest))
    filled = np.empty(widest)

    for t in range(periods):
        dropped = holes[starts[t] : starts[t + 1]]
        count = dropped.size
        # The holes' block of Ω is LL'. Each row of `inverse` comes to hold a column of L⁻¹.
        volume = 1.0
        for i in range(count):
            for j in range(i + 1):
                total = precision[dropped[i], dropped[j]]
                for k in range(j):
                    total -= lower[i, k] * lower[j, k]
                lower[i, j] = total * inverse[j, j] if j < i else total
            inverse[i, i] = 1 / np.sqrt(lower[i, i])
            for j in range(i):
                total = 0.0
                for k in range(j, i):
                    total += lower[i, k] * inverse[j, k]
                inverse[j, i] = -total * inverse[i, i]
            volume *= inverse[i, i]
            if i % _SHARING_A_LOG == 0 or i == count - 1:
                values[t] += np.log(volume)
                volume = 1.0
        filled[:count] = 0.0
        for i in range(count):
            for j in range(i + 1):
                covariance = 0.0
                for k in range(i, count):
                    covariance += inverse[i, k] * inverse[j, k]
                by_precision[dropped[i], dropped[j]] += covariance
                filled[i] -= covariance * weighted[t, dropped[j]]
                if j < i:
                    by_precision[dropped[j], dropped[i]] += covariance
                    filled[j] -= covariance * weighted[t, dropped[i]]
        for j in range(count):
            errors[t, dropped[j]] = filled[j]
            row = precision[dropped[j]]
            amount = filled[j]
            for i in range(nodes):
                weighted[t, i] += amount * row[i]

        distance = 0.0
        for i in range(nodes):
            distance += errors[t, i] * weighted[t, i]
        if nu:
            size = rank - dropped.size
            weight = (nu + size) / (nu - 2 + distance)
            tail = math.log1p(distance / (nu - 2))
            values[t] -= (nu + size) * tail / 2
            by_nu += (weight * distance / (nu - 2) - tail) / 2
            root = np.sqrt(weight)
            for i in range(nodes):
                weighted[t, i] *= weight
                errors[t, i] *= root
        else:
            values[t] -= distance / 2

    return values, -weighted, -(errors.T @ errors + by_precision) / 2, by_nu
