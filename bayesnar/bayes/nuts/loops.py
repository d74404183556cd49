"""The inner loops of the likelihood and its gradient, compiled once and kept on disk."""

import math
from typing import Any

import numpy as np

from bayesnar.core.linalg.loops import compiled, invert_block, log_filter
from bayesnar.support.arrays import FloatArray, IntArray

_compiled = compiled(fastmath={"reassoc", "contract"}, error_model="numpy")


@_compiled
def _symmetric_product(packed: FloatArray, vector: FloatArray) -> FloatArray:
    """Multiply by a symmetric matrix, whose lower half is packed by rows."""
    result = np.zeros(vector.size)
    for i in range(vector.size):
        row = packed[i * (i + 1) // 2 :]
        total = 0.0
        own = vector[i]
        for j in range(i):
            total += row[j] * vector[j]
            result[j] += row[j] * own
        result[i] += total + row[i] * own
    return result


@_compiled
def series_likelihood(
    step: FloatArray,
    rho: float,
    sigma: float,
    window: tuple[float, float],
    diagonal: FloatArray,
    matrices: FloatArray,
    vectors: FloatArray,
    squares: FloatArray,
    gap_terms: FloatArray,
    eigenvalues: Any,
    periods: int,
) -> tuple[float, FloatArray, float, float]:
    """Evaluate a `Series`, less nobs·log σ. If a packed matrix is lacking, it is `diagonal`.

    Also return the gradients in the step and in ρ, and the sum of squared whitened residuals.
    """
    stretch = 2 / (window[1] - window[0])
    place = (rho - window[0]) * stretch - 1
    weight = 1.0
    slope = 0.0
    last_weight = place
    last_slope = 1.0
    value, by_rho = log_filter(rho, eigenvalues)
    value = periods * value
    by_rho = periods * by_rho
    total = 0.0
    by_step = np.zeros(step.size)
    for k in range(squares.size):
        dense = k - squares.size + len(matrices)
        score = vectors[k] - (
            diagonal * step if dense < 0 else _symmetric_product(matrices[dense], step)
        )
        form = (squares[k] - (vectors[k] + score) @ step) / sigma**2
        total += weight * form
        value -= weight * (form + gap_terms[k]) / 2
        by_rho -= slope * stretch * (form + gap_terms[k]) / 2
        by_step += weight / sigma**2 * score
        slope, last_slope = 2 * weight + 2 * place * slope - last_slope, slope
        weight, last_weight = 2 * place * weight - last_weight, weight
    return value, by_step, by_rho, total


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
    errors: FloatArray, precision: FloatArray, nu: float, starts: IntArray, holes: IntArray
) -> tuple[Any, Any, Any, Any]:
    """Return the log-likelihood, less T·log|Ω|/2 and constants, and its gradients.

    They are in the errors, in Ω and in `nu`, which holds the t's degrees of freedom, or 0 for
    normal errors. The dropped nodes of period t are holes[starts[t]:starts[t + 1]], and their
    errors are integrated out.
    """
    periods, nodes = errors.shape
    errors = errors.copy()
    weighted = errors @ precision
    value = by_nu = 0.0
    by_precision = np.zeros((nodes, nodes))
    widest = (starts[1:] - starts[:-1]).max()
    packed = np.empty(widest * (widest + 1) // 2)
    white = np.empty(widest)

    for t in range(periods):
        own = holes[starts[t] : starts[t + 1]]
        for i in range(own.size):
            for j in range(i + 1):
                packed[i * (i + 1) // 2 + j] = precision[own[i], own[j]]
        invert_block(packed, 0, own.size)
        for i in range(own.size):
            row = i * (i + 1) // 2
            value += np.log(packed[row + i])
            white[i] = 0.0
            for j in range(i + 1):
                white[i] += packed[row + j] * weighted[t, own[j]]
                for k in range(i + 1):
                    by_precision[own[j], own[k]] += packed[row + j] * packed[row + k]
        for j in range(own.size):
            filled = 0.0
            for i in range(j, own.size):
                filled -= packed[i * (i + 1) // 2 + j] * white[i]
            errors[t, own[j]] = filled
            for i in range(nodes):
                weighted[t, i] += filled * precision[own[j], i]

        distance = 0.0
        for i in range(nodes):
            distance += errors[t, i] * weighted[t, i]
        if nu:
            df = nu
            size = nodes - own.size
            weight = (df + size) / (df - 2 + distance)
            tail = math.log1p(distance / (df - 2))
            value -= (df + size) * tail / 2
            by_nu += (weight * distance / (df - 2) - tail) / 2
            root = np.sqrt(weight)
            for i in range(nodes):
                weighted[t, i] *= weight
                errors[t, i] *= root
        else:
            value -= distance / 2

    return value, -weighted, -(errors.T @ errors + by_precision) / 2, by_nu
