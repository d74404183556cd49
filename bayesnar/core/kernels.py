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
    """Return the entries of left @ right.T that a CSR pattern holds, taking rows in `order`."""
    result = np.empty(indices.size)
    for i in order:
        first = left[i]
        for entry in range(indptr[i], indptr[i + 1]):
            second = right[indices[entry]]
            total = 0.0
            for t in range(first.size):
                total += first[t] * second[t]
            result[entry] = total
    return result


@compiled()
def add_square(matrix: FloatArray, place: IntArray, values: FloatArray) -> None:
    """Add `values` to the rows and columns at `place`."""
    for i in range(place.size):
        row = matrix[place[i]]
        for j in range(place.size):
            row[np.uint64(place[j])] += values[i, j]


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
    """Return log|I − ρΦ| and its derivative, from Φ's complex eigenvalues."""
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
    result, mean = np.empty(values.shape), start.copy()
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
        mean, psi = means[i], psis[i]
        if not mean < 500:
            result[i] = -1.0 if mean >= 500 else np.nan
            continue
        total = step = np.exp(-np.log1p(psi * mean) / psi if psi else -mean)
        count, ratio = 0, mean / (1 + psi * mean)
        while total < levels[i] and count < 2000:
            step *= ratio * (1 + psi * count) / (count + 1)
            total, count = total + step, count + 1
        result[i] = count if count < 2000 else -1
    return result
