"""The residuals' own covariance: completed over gaps, or reduced to its leading eigenvectors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesnar.core.dynamics.missing import Conditional, Gaps
from bayesnar.core.linalg.cholesky import invert
from bayesnar.support.arrays import FloatArray

DENSE_NODES = 300
"""Up to this many nodes, N × N matrices are formed."""


@dataclass(frozen=True, eq=False)
class Scatter:
    """The matrix rows'rows + diag(extra), which is never formed for many nodes."""

    rows: FloatArray
    extra: FloatArray

    @cached_property
    def diagonal(self) -> FloatArray:
        return np.asarray(np.einsum("tn,tn->n", self.rows, self.rows) + self.extra)

    @cached_property
    def _dense(self) -> FloatArray:
        return self.rows.T @ self.rows + np.diag(self.extra)

    def leading(self, k: int, scale: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the k largest eigenvalues and their vectors, with nodes divided by `scale`."""
        from scipy.linalg import eigh

        count, size = self.rows.shape
        if k == 0:
            return np.empty(0), np.empty((size, 0))
        if size <= DENSE_NODES or (size <= count and not self.extra.any()):
            matrix = self._dense / np.outer(scale, scale)
            values, vectors = eigh(matrix, subset_by_index=(size - k, size - 1), check_finite=False)
        elif not self.extra.any():
            rows = self.rows / scale
            values, left = eigh(rows @ rows.T, subset_by_index=(count - k, count - 1))
            vectors = rows.T @ left / np.sqrt(np.maximum(values, 1e-14 * values[-1]))
        else:
            from scipy.sparse.linalg import LinearOperator, eigsh

            rows = self.rows / scale
            extra = self.extra / scale**2
            operator = LinearOperator(
                (size, size), lambda x: rows @ x @ rows + extra * x, dtype=float
            )
            values, vectors = eigsh(operator, k, which="LA", v0=np.cos(np.arange(size)), tol=1e-9)
        vectors = vectors[:, ::-1]
        return np.maximum(values[::-1], 0.0), vectors * np.where(vectors.sum(axis=0) < 0, -1, 1)


def expected_scatter(
    residuals: FloatArray, gaps: Gaps, prior_periods: float, tolerance: float, most: int
) -> tuple[FloatArray, bool]:
    """Return E'E/T, completed by EM where there are gaps, and whether EM converged.

    Holes are predicted from a covariance that `prior_periods` periods' worth of weight shrink
    towards its diagonal. With none, the result is the maximum-likelihood estimate.
    """
    periods = len(residuals)
    scatter = residuals.T @ residuals / periods
    if not gaps.any:
        return scatter, True
    seen = gaps.mask.mean(axis=0)
    np.fill_diagonal(scatter, scatter.diagonal() / seen)
    scale = np.sqrt(np.outer(scatter.diagonal(), scatter.diagonal()))
    for _ in range(most):
        previous = scatter
        working = towards_diagonal(scatter, periods, prior_periods)
        scatter = Conditional(gaps, invert(working)[0]).scatter(residuals)
        if np.abs((scatter - previous) / scale).max() < tolerance:
            return scatter, True
    return scatter, False


def towards_diagonal(scatter: FloatArray, periods: int, prior_periods: float) -> FloatArray:
    """Shrink the off-diagonal entries as `prior_periods` uncorrelated periods would."""
    shrunk = scatter * (periods / (periods + prior_periods))
    np.fill_diagonal(shrunk, scatter.diagonal())
    return shrunk
