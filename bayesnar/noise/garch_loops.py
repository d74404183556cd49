"""The volatility's recursion and its gradient. Import this module late: it loads Numba."""

from typing import Any

import numpy as np

from bayesnar.core.linalg.loops import compiled
from bayesnar.support.arrays import FloatArray

_compiled = compiled(fastmath={"reassoc", "contract"}, error_model="numpy")


@_compiled
def forward(
    ratios: FloatArray, mask: FloatArray, weight: float, node_share: float, memory: float
) -> tuple[FloatArray, FloatArray]:
    """Return h, and m for one period more. Every period must have an error."""
    periods, nodes = ratios.shape
    factors = np.empty((periods, nodes))
    means = np.empty((periods + 1, nodes))
    means[0] = 0.0
    for t in range(periods):
        common = 0.0
        total = 0.0
        seen = 0.0
        for i in range(nodes):
            common += means[t, i]
            total += ratios[t, i]
            seen += mask[t, i]
        level = 1 + weight * (1 - node_share) * common / nodes
        filler = total / seen
        for i in range(nodes):
            factors[t, i] = level + weight * node_share * means[t, i]
            excess = ratios[t, i] + (1 - mask[t, i]) * filler - 1
            means[t + 1, i] = memory * means[t, i] + (1 - memory) * excess
    return factors, means


@_compiled
def backward(
    by_factors: FloatArray,
    means: FloatArray,
    mask: FloatArray,
    weight: float,
    node_share: float,
    memory: float,
) -> tuple[FloatArray, Any]:
    """Turn a gradient in h into one in the ratios, and those in the three parameters."""
    periods, nodes = by_factors.shape
    by_ratios = np.empty((periods, nodes))
    by_means = np.zeros(nodes)
    through_node = through_common = by_memory = 0.0
    for t in range(periods - 1, -1, -1):
        total = common = passed_on = seen = 0.0
        for i in range(nodes):
            total += by_factors[t, i]
            common += means[t, i]
            through_node += by_factors[t, i] * means[t, i]
            by_memory += by_means[i] * (means[t, i] - means[t + 1, i])
            passed_on += by_means[i] * (1 - mask[t, i])
            seen += mask[t, i]
        through_common += total * common / nodes
        shared = weight * (1 - node_share) * total / nodes
        passed_on = passed_on / seen
        for i in range(nodes):
            by_ratios[t, i] = (1 - memory) * (by_means[i] + passed_on) * mask[t, i]
            by_means[i] = memory * by_means[i] + weight * node_share * by_factors[t, i] + shared
    by_weight = node_share * through_node + (1 - node_share) * through_common
    return by_ratios, (
        by_weight,
        weight * (through_node - through_common),
        by_memory / (1 - memory),
    )


@_compiled
def inverse_roots(factors: FloatArray) -> FloatArray:
    """Return 1/√h, in one pass."""
    return 1 / np.sqrt(factors)  # type: ignore[return-value]


@_compiled
def sums_of_logs(values: FloatArray, mask: FloatArray) -> FloatArray:
    """Return each row's Σ log of the marked values. They are near 1, so a few share a logarithm."""
    periods, nodes = values.shape
    totals = np.zeros(periods)
    for t in range(periods):
        for start in range(0, nodes, 32):
            product = 1.0
            for i in range(start, min(start + 32, nodes)):
                product *= 1 + (values[t, i] - 1) * mask[t, i]
            totals[t] += np.log(product)
    return totals


@_compiled
def by_factors(
    by_standard: FloatArray, standard: FloatArray, inverse_sd: FloatArray, mask: FloatArray
) -> FloatArray:
    """Return the gradient in h, through both the standardised errors and their Jacobian."""
    return -0.5 * (by_standard * standard + mask) * inverse_sd * inverse_sd
