"""Products of a (time, node) field, taken a few periods at a time so that they stay in cache."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from bayesnar.support.arrays import FloatArray, Matrix

_CELLS_AT_ONCE = 150_000


def stretches(values: FloatArray) -> Iterator[slice]:
    """Yield slices that cover the first axis."""
    step = max(8, _CELLS_AT_ONCE // max(values.shape[1], 1))
    return (slice(start, start + step) for start in range(0, len(values), step))


def times(values: FloatArray, matrix: Matrix) -> FloatArray:
    """Return values @ matrix, where a matrix with one axis is diagonal."""
    if not sparse.issparse(matrix):
        return np.ascontiguousarray(values * matrix if matrix.ndim == 1 else values @ matrix)
    # SciPy transposes the whole field, and then the whole result.
    result, turned = np.empty((len(values), matrix.shape[1])), matrix.T
    for part in stretches(values):
        result[part] = (turned @ values[part].T).T
    return result
