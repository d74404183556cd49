"""Dense Cholesky factors that refuse a matrix which is singular but for rounding."""

from contextlib import suppress

import numpy as np
from scipy.linalg import blas, lapack

from bayesnar.support.arrays import BoolArray, FloatArray, IntArray

_SMALLEST_PIVOT = 1e-12
"""A squared pivot below this share of its diagonal entry is rounding error."""
_INVERTED_WHOLE = 80
"""Up to this many rows, inverting by halves gains nothing."""


class SingularError(Exception):
    """The columns at `involved` depend on one another; the last was the first to fail."""

    def __init__(self, involved: IntArray) -> None:
        super().__init__(involved)
        self.involved = involved


def _weak_pivots(factor: FloatArray, scale: FloatArray) -> BoolArray:
    """Mark the pivots that are lost in rounding, or are not numbers."""
    return ~(factor.diagonal() ** 2 > _SMALLEST_PIVOT * scale)


def cholesky(matrix: FloatArray, scale: FloatArray | None = None) -> FloatArray:
    """Return the lower factor. Each pivot is judged against `scale`, by default the diagonal."""
    if not matrix.size:
        return matrix
    scale = matrix.diagonal() if scale is None else scale
    factor, failed = lapack.dpotrf(matrix.T, lower=True)
    weak = _weak_pivots(factor, scale)
    if failed:
        weak[failed - 1] = True
    if weak.any():
        last = int(weak.argmax())
        partners = np.empty(0, dtype=int)
        if last and scale[last] > 0:
            weights = np.linalg.lstsq(matrix[:last, :last], matrix[:last, last], rcond=None)[0]
            partners = np.flatnonzero(np.abs(weights) * np.sqrt(scale[:last] / scale[last]) > 1e-4)
        raise SingularError(np.append(partners, last))
    return np.asarray(factor)


def unlocked_cholesky(matrix: FloatArray) -> FloatArray:
    """Return the same by NumPy, which lets other threads run meanwhile, as SciPy does not."""
    with suppress(np.linalg.LinAlgError):
        factor = np.linalg.cholesky(matrix, upper=True).T
        if not _weak_pivots(factor, matrix.diagonal()).any():
            return factor
    return cholesky(matrix)


def invert_lower(factor: FloatArray) -> FloatArray:
    """Return the inverse of a lower-triangular matrix.

    Inverting it by halves moves the work into products, which takes half the time of LAPACK's.
    """
    if len(factor) <= _INVERTED_WHOLE:
        return np.asarray(lapack.dtrtri(factor, lower=True)[0]) if factor.size else factor
    half = len(factor) // 2
    result = np.zeros(factor.shape, order="F")
    first = invert_lower(factor[:half, :half])
    second = invert_lower(factor[half:, half:])
    result[:half, :half] = first
    result[half:, half:] = second
    corner = blas.dtrmm(1.0, first, factor[half:, :half], side=1, lower=True)
    result[half:, :half] = blas.dtrmm(-1.0, second, corner, lower=True, overwrite_b=True)
    return result


def inverse_roots(matrices: FloatArray) -> FloatArray:
    """Return L⁻¹ for one small positive definite matrix LL', or for each of a stack of them."""
    if matrices.ndim == 2:
        return invert_lower(lapack.dpotrf(matrices, lower=True)[0])
    from bayesnar.core.linalg.loops import inverse_cholesky_blocks

    count, size, _ = matrices.shape
    roots = np.zeros(matrices.shape)
    lower = np.tri(size, dtype=bool)
    packed = inverse_cholesky_blocks(matrices[:, lower].ravel(), np.full(count, size))
    roots[:, lower] = packed.reshape(count, -1)
    return roots


def invert(matrix: FloatArray) -> tuple[FloatArray, float]:
    """Return the inverse of a positive definite matrix, and the matrix's log-determinant."""
    factor = cholesky(matrix)
    root = invert_lower(factor)
    return root.T @ root, float(2 * np.log(factor.diagonal()).sum())
