"""The common factors of each period, given the coefficients and the loadings."""

import numpy as np
from scipy import sparse

from bayesnar.bayes.sparse import loops
from bayesnar.core.linalg.cholesky import inverse_roots
from bayesnar.core.regression.design import Design
from bayesnar.noise.loadings import FactorSums
from bayesnar.support.arrays import FloatArray

_HEAVY_CELLS = 300_000


class FactorData:
    """A `Regression`'s `fields` over (time, field, node), padded with empty periods."""

    def __init__(self, design: Design, residuals: FloatArray) -> None:
        self.periods = len(residuals)
        self.counts = design.gaps.observed.sum(axis=0)
        extra = -self.periods % loops.PERIODS_AT_ONCE
        self.fields = np.zeros((self.periods + extra, len(design.fields) + 1, design.layout.nodes))
        for k, each in enumerate([*design.fields, residuals]):
            self.fields[: self.periods, k] = each
        self.is_heavy = self.fields.size > _HEAVY_CELLS
        holes = np.pad(~design.gaps.observed, ((0, extra), (0, 0)))
        self._holes = sparse.csr_array(holes, dtype=float) if design.gaps.any else None

    def covariances(
        self, loadings: FloatArray, scaled: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return R and the factors' covariance R'R given the errors, for Λ' and Λ'/σ².

        Without gaps there is one of each, and otherwise one for each period.
        """
        k = len(loadings)
        precision = np.eye(k) + scaled @ loadings.T
        if self._holes is None:
            root = inverse_roots(precision)
            return root[None], (root.T @ root)[None]
        absent = self._holes @ (loadings[:, None] * scaled).reshape(k * k, -1).T
        roots = inverse_roots(precision - absent.reshape(-1, k, k))
        return roots, roots.transpose(0, 2, 1) @ roots

    def sums(
        self, squares: FloatArray, cross: FloatArray, factors: FloatArray, doubt: FloatArray | None
    ) -> FactorSums:
        """Return the sums for drawn factors, or their means, given covariances as the `doubt`."""
        gram = factors.T @ factors
        grams = None
        if doubt is not None:
            gram += doubt[: self.periods].sum(axis=0) if len(doubt) > 1 else self.periods * doubt[0]
        if self._holes is not None:
            each = outer(factors) + (0.0 if doubt is None else doubt.reshape(len(factors), -1))
            grams = gram - (self._holes.T @ each).reshape(-1, *gram.shape)
        return FactorSums(squares, cross, gram, self.periods, grams, self.counts)


def outer(rows: FloatArray) -> FloatArray:
    """Return each row's outer product with itself, flattened."""
    return (rows[:, :, None] * rows[:, None]).reshape(len(rows), -1)
