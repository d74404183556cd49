"""Products of a (time, node) field, taken a few periods at a time so that they stay in cache."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from bayesnar.support.arrays import FloatArray, Matrix, Sparse

_CELLS_AT_ONCE = 150_000
_COMPILED_NODES = 900
"""Above this many nodes a compiled loop repays its loading, which the fit mostly needs anyway."""


def stretches(values: FloatArray) -> Iterator[slice]:
    """Yield slices that cover the first axis, in the eights that `times_columns` works in."""
    step = 8 * max(1, _CELLS_AT_ONCE // max(8 * values.shape[1], 1))
    return (slice(start, start + step) for start in range(0, len(values), step))


def times(values: FloatArray, matrix: Matrix) -> FloatArray:
    """Return values @ matrix, where a matrix with one axis is diagonal."""
    if not sparse.issparse(matrix):
        return np.ascontiguousarray(values * matrix if matrix.ndim == 1 else values @ matrix)
    result = np.empty((len(values), matrix.shape[1]))
    if values.shape[1] > _COMPILED_NODES and len(values) >= 8:
        from bayesnar.core.linalg.loops import times_columns

        field = np.ascontiguousarray(values, float)
        columns = sparse.csc_array(matrix, dtype=float)
        times_columns(field, columns.indptr, columns.indices, columns.data, result)
        return result
    transposed = matrix.T
    for part in stretches(values):  # SciPy would transpose the whole field, and the whole result.
        result[part] = (transposed @ values[part].T).T
    return result


def quadratic_forms(values: FloatArray, matrix: Sparse) -> FloatArray:
    """Return v' matrix v for each row v, without a second field."""
    result = np.empty(len(values))
    transposed = matrix.T
    for part in stretches(values):
        result[part] = np.einsum("tn,tn->t", values[part], times(values[part], transposed))
    return result
