"""The inner loops of the samplers on large networks. Import this module late: it loads Numba.

A node's `weights` multiply its fields, which are its regressors and then a residual, to give its
errors. Indices are unsigned, which spares each use a test for a negative one.
"""

from typing import Any

import numpy as np

from bayesnar.core.linalg.loops import compiled
from bayesnar.support.arrays import FloatArray, IntArray

_compiled = compiled(fastmath={"reassoc", "contract"}, error_model="numpy")

PERIODS_AT_ONCE = 4


@_compiled
def cross_products(fields: FloatArray, first: IntArray, second: IntArray) -> FloatArray:
    """Return each pair's sums over time of (node, field, time) values, as (pair, field, field)."""
    _, count, periods = fields.shape
    result = np.empty((first.size, count, count))
    for pair in range(first.size):
        i = first[pair]
        j = second[pair]
        for r in range(count):
            for s in range(count):
                total = 0.0
                for t in range(periods):
                    total += fields[i, r, t] * fields[j, s, t]
                result[pair, r, s] = total
    return result


@_compiled
def quadratic(
    cross: FloatArray, first: IntArray, second: IntArray, precision: FloatArray, weights: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the gradient of −Σ e'Ωe/2 in the (node, field) weights, and Σ e_i e_j by pair."""
    count = weights.shape[1]
    gradient = np.zeros(weights.shape)
    products = np.empty(first.size)
    for pair in range(first.size):
        i = first[pair]
        j = second[pair]
        total = 0.0
        # A node's pair with itself adds to its gradient twice.
        share = precision[pair] * (0.5 if i == j else 1.0)
        for r in range(count):
            own = weights[i, r]
            row = 0.0
            for s in range(count):
                row += cross[pair, r, s] * weights[j, s]
                gradient[j, s] -= share * own * cross[pair, r, s]
            gradient[i, r] -= share * row
            total += own * row
        products[pair] = total
    return gradient, products


@_compiled
def forward(factor: Any, values: FloatArray) -> FloatArray:
    """Overwrite the values with L⁻¹ values. L is 1/diagonal, and then its other entries as CSC."""
    inverse, starts, rows, entries = factor
    for j in range(values.size):
        own = values[j] = values[j] * inverse[j]
        for entry in range(starts[j], starts[j + 1]):
            values[rows[entry]] -= entries[entry] * own
    return values


@_compiled
def backward(factor: Any, values: FloatArray) -> FloatArray:
    """Return L'⁻¹ values."""
    inverse, starts, rows, entries = factor
    result = np.empty(values.size)
    for j in range(values.size - 1, -1, -1):
        total = values[j]
        for entry in range(starts[j], starts[j + 1]):
            total -= entries[entry] * result[rows[entry]]
        result[j] = total * inverse[j]
    return result


@_compiled
def fill_holes(
    holes: Any,
    links: Any,
    precision: FloatArray,
    weights: FloatArray,
    fields: FloatArray,
    residuals: FloatArray,
    cross: FloatArray,
    white: FloatArray,
) -> None:
    """Draw each dropped error in turn given all others, and update `residuals` and `cross`.

    `holes` is their periods and nodes, `links` the CSR form of each node's partners and pairs, and
    `fields` the regressors over (time, node, regressor).
    """
    periods, nodes = holes
    starts, partners, pairs = links
    last = fields.shape[2]
    for hole in range(periods.size):
        t = periods[hole]
        i = nodes[hole]
        weighted = 0.0
        for link in range(starts[i], starts[i + 1]):
            j = partners[link]
            error = residuals[t, j]
            for r in range(last):
                error += weights[j, r] * fields[t, j, r]
            weighted += precision[pairs[link]] * error
        change = white[hole] / np.sqrt(precision[i]) - weighted / precision[i]
        for link in range(starts[i], starts[i + 1]):
            j = partners[link]
            pair = pairs[link]
            if i <= j:
                for r in range(last):
                    cross[pair, last, r] += change * fields[t, j, r]
            if i >= j:
                for r in range(last):
                    cross[pair, r, last] += change * fields[t, j, r]
            cross[pair, last, last] += change * residuals[t, j]
        residuals[t, i] += change
        cross[i, last, last] += change * residuals[t, i]


@_compiled
def draw_factors(
    fields: FloatArray,
    weights: FloatArray,
    scaled: FloatArray,
    covariances: FloatArray,
    noise: FloatArray,
    summed: bool,
) -> tuple[FloatArray, FloatArray]:
    """Return f[t] = covariances[t] · scaled · e[t] + noise[t], and if `summed` Σ fields[t] f[t].

    `fields` is over (time, field, node), in a whole number of stretches of four periods, which are
    read from memory once for both jobs. One covariance may serve all periods. The sums are over
    (field, factor, node).
    """
    periods, count, nodes = fields.shape
    k = len(scaled)
    rows = fields.reshape(periods, count * nodes)
    factors = noise.copy()
    sums = np.zeros((k, count * nodes))
    errors = np.empty((4, nodes))
    e0 = errors[0]
    e1 = errors[1]
    e2 = errors[2]
    e3 = errors[3]
    for t in range(0, periods, 4):
        for step in range(4):
            own = errors[step]
            for i in range(nodes):
                own[i] = weights[0, i] * fields[t + step, 0, i]
            for r in range(1, count):
                for i in range(nodes):
                    own[i] += weights[r, i] * fields[t + step, r, i]
        for j in range(k):
            p0 = p1 = p2 = p3 = 0.0
            for i in range(nodes):
                p0 += e0[i] * scaled[j, i]
                p1 += e1[i] * scaled[j, i]
                p2 += e2[i] * scaled[j, i]
                p3 += e3[i] * scaled[j, i]
            for step, weighted in enumerate((p0, p1, p2, p3)):
                which = t + step if len(covariances) > 1 else 0
                for m in range(k):
                    factors[t + step, m] += covariances[which, m, j] * weighted
        for j in range(k * summed):
            f0 = factors[t, j]
            f1 = factors[t + 1, j]
            f2 = factors[t + 2, j]
            f3 = factors[t + 3, j]
            for i in range(count * nodes):
                first = f0 * rows[t, i] + f1 * rows[t + 1, i]
                sums[j, i] += first + f2 * rows[t + 2, i] + f3 * rows[t + 3, i]
    return factors, np.ascontiguousarray(sums.reshape(k, count, nodes).transpose(1, 0, 2))


@_compiled
def by_field(sums: FloatArray, scaled: FloatArray) -> FloatArray:
    """Add `draw_factors`' sums over the factors, times Λ'/σ², to give (node, field) values."""
    count, k, nodes = sums.shape
    result = np.zeros((nodes, count))
    for r in range(count):
        for j in range(k):
            for i in range(nodes):
                result[i, r] += sums[r, j, i] * scaled[j, i]
    return result


@_compiled
def by_factor(sums: FloatArray, weights: FloatArray) -> FloatArray:
    """Add them over the fields, times the weights, to give Σ e·f over (node, factor)."""
    count, k, nodes = sums.shape
    result = np.zeros((nodes, k))
    for r in range(count):
        for j in range(k):
            for i in range(nodes):
                result[i, j] += sums[r, j, i] * weights[r, i]
    return result


@_compiled
def add_entries(matrix: Any, values: FloatArray, result: FloatArray) -> FloatArray:
    """Add a matrix's product with the values to `result`, sooner than SciPy can check its types."""
    rows, columns, entries = matrix
    for entry in range(entries.size):
        result[rows[entry]] += entries[entry] * values[columns[entry]]
    return result
