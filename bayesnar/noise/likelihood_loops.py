"""The inner loops of `EllipticalLikelihood`. Import this module late: it loads Numba."""

import math
from typing import Any

import numpy as np

from bayesnar.core.linalg.loops import compiled, invert_block
from bayesnar.support.arrays import FloatArray, IntArray

_compiled = compiled(fastmath={"reassoc", "contract"}, error_model="numpy")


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
    packed = np.empty(widest * (widest + 1) // 2)
    white = np.empty(widest)

    for t in range(periods):
        dropped = holes[starts[t] : starts[t + 1]]
        for i in range(dropped.size):
            for j in range(i + 1):
                packed[i * (i + 1) // 2 + j] = precision[dropped[i], dropped[j]]
        invert_block(packed, 0, dropped.size)
        for i in range(dropped.size):
            row = i * (i + 1) // 2
            values[t] += np.log(packed[row + i])
            white[i] = 0.0
            for j in range(i + 1):
                white[i] += packed[row + j] * weighted[t, dropped[j]]
                for k in range(i + 1):
                    by_precision[dropped[j], dropped[k]] += packed[row + j] * packed[row + k]
        for j in range(dropped.size):
            filled = 0.0
            for i in range(j, dropped.size):
                filled -= packed[i * (i + 1) // 2 + j] * white[i]
            errors[t, dropped[j]] = filled
            for i in range(nodes):
                weighted[t, i] += filled * precision[dropped[j], i]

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
