"""The loops that NumPy cannot express. Import this module late: it loads Numba."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit

from bayesnar.support.arrays import FloatArray, IntArray


def compiled(**options: Any) -> Callable[[Any], Any]:
    """Return a decorator that compiles a loop, and keeps it on disk if there is a place for it."""

    def decorate(function: Any) -> Any:
        try:
            return njit(cache=True, nogil=True, **options)(function)
        except RuntimeError:  # Numba found no folder that it may write to.
            return njit(nogil=True, **options)(function)

    return decorate


@compiled(error_model="numpy")
def invert_block(packed: FloatArray, start: int, size: int) -> None:
    """Overwrite one lower triangle, packed by rows, with the inverse of its Cholesky factor."""
    for i in range(size):
        row = start + i * (i + 1) // 2
        for j in range(i + 1):
            other = start + j * (j + 1) // 2
            total = packed[row + j]
            for k in range(j):
                total -= packed[row + k] * packed[other + k]
            packed[row + j] = np.sqrt(total) if i == j else total / packed[other + j]
    for i in range(size):
        row = start + i * (i + 1) // 2
        pivot = 1.0 / packed[row + i]
        for j in range(i):
            total = 0.0
            for k in range(j, i):
                total += packed[row + k] * packed[start + k * (k + 1) // 2 + j]
            packed[row + j] = -total * pivot
        packed[row + i] = pivot


@compiled()
def inverse_cholesky_blocks(packed: FloatArray, sizes: IntArray) -> FloatArray:
    """Return L⁻¹ for each of many small matrices LL', packed one after another."""
    result = packed.copy()
    start = 0
    for size in sizes:
        invert_block(result, start, size)
        start += size * (size + 1) // 2
    return result


@compiled(fastmath=True)
def products_on_pattern(
    left: FloatArray, right: FloatArray, indptr: IntArray, indices: IntArray, order: IntArray
) -> FloatArray:
    """Return the entries of left @ right.T that a CSR pattern holds, taking rows in `order`.

    Four entries share each pass over time. At a row's end, the last fills up the four.
    """
    result = np.empty(indices.size)
    for i in order:
        first = left[i]
        last = indptr[i + 1] - 1
        for a in range(indptr[i], last + 1, 4):
            b = min(a + 1, last)
            c = min(a + 2, last)
            d = min(a + 3, last)
            rows = right[indices[a]], right[indices[b]], right[indices[c]], right[indices[d]]
            one = two = three = four = 0.0
            for t in range(first.size):
                one += first[t] * rows[0][t]
                two += first[t] * rows[1][t]
                three += first[t] * rows[2][t]
                four += first[t] * rows[3][t]
            result[d] = four
            result[c] = three
            result[b] = two
            result[a] = one
    return result


@compiled(fastmath={"contract"})
def add_product(
    indptr: IntArray, indices: IntArray, data: FloatArray, rows: FloatArray, result: FloatArray
) -> None:
    """Add a CSR matrix times the `rows` to the `result`, four entries at a time."""
    for i in range(len(result)):
        target = result[i]
        rest = indptr[i + 1] - (indptr[i + 1] - indptr[i]) % 4
        for k in range(indptr[i], rest, 4):
            a = data[k]
            b = data[k + 1]
            c = data[k + 2]
            d = data[k + 3]
            one = rows[indices[k]]
            two = rows[indices[k + 1]]
            three = rows[indices[k + 2]]
            four = rows[indices[k + 3]]
            for t in range(target.size):
                target[t] += a * one[t] + b * two[t] + c * three[t] + d * four[t]
        for k in range(rest, indptr[i + 1]):
            weight = data[k]
            source = rows[indices[k]]
            for t in range(target.size):
                target[t] += weight * source[t]


@compiled(fastmath={"contract"})
def times_columns(
    values: FloatArray, indptr: IntArray, indices: IntArray, data: FloatArray, result: FloatArray
) -> None:
    """Write eight or more rows times a CSC matrix. Eight fill a cache line for each node.

    The `result` comes from NumPy, whose large arrays cost far fewer page faults than Numba's.
    """
    by_node = np.empty((values.shape[1], 8))
    for step in range(0, len(values), 8):
        start = min(step, len(values) - 8)
        source = values[start : start + 8]
        target = result[start : start + 8]
        for i in range(len(by_node)):
            for t in range(8):
                by_node[i, t] = source[t, i]
        for j in range(result.shape[1]):
            a = b = c = d = e = f = g = h = 0.0
            for entry in range(np.uint64(indptr[j]), np.uint64(indptr[j + 1])):
                w = data[entry]
                row = by_node[np.uint64(indices[entry])]
                a = a + w * row[0]
                b = b + w * row[1]
                c = c + w * row[2]
                d = d + w * row[3]
                e = e + w * row[4]
                f = f + w * row[5]
                g = g + w * row[6]
                h = h + w * row[7]
            for t, total in enumerate((a, b, c, d, e, f, g, h)):
                target[t, j] = total


@compiled()
def add_square(matrix: FloatArray, place: IntArray, values: FloatArray) -> None:
    """Add `values` to the rows and columns at `place`."""
    for i in range(place.size):
        row = matrix[place[i]]
        for j in range(place.size):
            row[np.uint64(place[j])] += values[i, j]


@compiled()
def add_row_squares(
    indptr: IntArray, indices: IntArray, data: FloatArray, result: FloatArray
) -> None:
    """Add B'B to the `result`, for a CSR matrix B with short rows."""
    for row in range(indptr.size - 1):
        for first in range(indptr[row], indptr[row + 1]):
            for second in range(indptr[row], indptr[row + 1]):
                result[indices[first], indices[second]] += data[first] * data[second]


@compiled()
def take_square(matrix: FloatArray, place: IntArray) -> FloatArray:
    """Return the rows and columns at `place`."""
    result = np.empty((place.size, place.size))
    for i in range(place.size):
        row = matrix[place[i]]
        for j in range(place.size):
            result[i, j] = row[np.uint64(place[j])]
    return result


@compiled(fastmath={"reassoc", "contract"}, error_model="numpy")
def log_filter(rho: float, eigenvalues: Any) -> tuple[float, float]:
    """Return log|I − ρΦ| and its derivative, from Φ's complex eigenvalues, in compiled code."""
    value = slope = 0.0
    for each in eigenvalues:
        square = (1 - rho * each.real) ** 2 + (rho * each.imag) ** 2
        value += np.log(square) / 2
        slope += (rho * (each.real**2 + each.imag**2) - each.real) / square
    return value, slope


@compiled()
def fade(values: FloatArray, kept: float, start: FloatArray) -> FloatArray:
    """Return m[t] = kept·m[t−1] + (1 − kept)·values[t] down each column, from m[−1] = `start`.

    A NaN leaves the mean as it was. A mean that is still NaN starts at the first value.
    """
    result = np.empty(values.shape)
    mean = start.copy()
    for t in range(len(values)):
        for i in range(mean.size):
            value = values[t, i]
            if np.isnan(mean[i]):
                mean[i] = value
            elif not np.isnan(value):
                mean[i] = kept * mean[i] + (1 - kept) * value
            result[t, i] = mean[i]
    return result


@compiled(error_model="numpy")
def walk_to_quantiles(levels: FloatArray, means: FloatArray, psis: FloatArray) -> FloatArray:
    """Add up negative binomial probabilities from 0 until each level. Give −1 if that is far."""
    result = np.empty(levels.size)
    for i in range(levels.size):
        mean = means[i]
        psi = psis[i]
        if not mean < 500:
            result[i] = -1.0 if mean >= 500 else np.nan
            continue
        total = step = np.exp(-np.log1p(psi * mean) / psi if psi else -mean)
        count = 0
        ratio = mean / (1 + psi * mean)
        while total < levels[i] and count < 2000:
            step *= ratio * (1 + psi * count) / (count + 1)
            total = total + step
            count = count + 1
        result[i] = count if count < 2000 else -1
    return result
