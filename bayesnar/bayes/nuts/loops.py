"""The inner loops of the likelihood from Gram matrices, compiled once and kept on disk."""

from typing import Any

import numpy as np

from bayesnar.core.linalg.loops import compiled, log_filter
from bayesnar.support.arrays import FloatArray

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
