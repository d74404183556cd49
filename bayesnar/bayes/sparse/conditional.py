"""The coefficients' Gaussian conditional, from the cross-products of linked nodes alone."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesnar.bayes.priors import sparse_prior
from bayesnar.bayes.priors.coefficients import CoefficientPrior
from bayesnar.bayes.quadratic_expansion import QuadraticExpansion
from bayesnar.bayes.sparse import loops
from bayesnar.core.linalg.sparsity import Pairs
from bayesnar.core.regression.design import Design
from bayesnar.support.arrays import FloatArray, Sparse


class Regression:
    """A node's errors are its fields times its `weights`, which are linear in x.

    The fields are its regressors, and last its residuals at the point `origin`, which keeps sums of
    squares accurate. `cross[p]` holds the sums over time of one pair's fields times the other's.
    The quadratic part of any `expansion` counts with the prior.
    """

    def __init__(
        self,
        prior: CoefficientPrior,
        design: Design,
        pairs: Pairs,
        origin: FloatArray,
        residuals: FloatArray,
        expansion: QuadraticExpansion | None = None,
    ) -> None:
        self.prior = prior
        self.pairs = pairs
        self.origin = origin
        self.ends = pairs.first.astype(np.uint32), pairs.second.astype(np.uint32)
        self.shape = pairs.nodes, len(design.fields) + 1
        by_node = np.empty((*self.shape, len(residuals)))
        for k, each in enumerate([*design.fields, residuals]):
            by_node[:, k] = each.T
        self.cross = loops.cross_products(by_node, *self.ends)

        index = np.vstack([design.layout.index, np.full(pairs.nodes, -1)]).T.ravel()
        used = np.flatnonzero(index >= 0)
        entries = -np.ones(used.size), (used, index[used])
        broadcasting = sparse.csr_array(entries, shape=(index.size, design.layout.size))
        self.to_weights = sparse.csr_array(broadcasting @ sparse_prior.lifting(prior))
        listed = self.to_weights.tocoo()
        rows = listed.row.astype(np.uint32)
        columns = listed.col.astype(np.uint32)
        self._there = (rows, columns, listed.data)
        self._back = (columns, rows, listed.data)
        self._base = -(self.to_weights @ origin).reshape(self.shape)
        self._base[:, -1] = 1.0
        self.prior_matrix, self.prior_vector = sparse_prior.quadratic(prior)
        self._expansion = expansion
        if expansion is not None:
            lifting = sparse_prior.lifting(prior)
            matrix, vector = expansion.quadratic
            self.prior_matrix = self.prior_matrix + lifting.T @ matrix @ lifting
            self.prior_vector = self.prior_vector + lifting.T @ vector
        self._prior_diagonal = self.prior_matrix.diagonal()
        self._squares = np.einsum("nrr->nr", self.cross[: pairs.nodes]).copy()

    def weights(self, x: FloatArray) -> FloatArray:
        """Return the weights, of shape (node, field)."""
        weights = self._base.copy()
        loops.add_entries(self._there, np.ascontiguousarray(x), weights.ravel())
        return weights

    def from_weights(self, gradient: FloatArray) -> FloatArray:
        """Turn a gradient in the weights into one in x."""
        return loops.add_entries(self._back, gradient.ravel(), np.zeros(self.origin.size))  # type: ignore[no-any-return]

    def prior_times(self, values: FloatArray) -> FloatArray:
        """Multiply a vector, or columns, by the prior's precision outside the families."""
        if self.prior.raw_intercept or self._expansion is not None:
            return np.asarray(self.prior_matrix @ values)
        return np.asarray((values.T * self._prior_diagonal).T)

    def prior_slope(self, x: FloatArray) -> FloatArray:
        """Return the gradient of the log prior outside the families."""
        return np.asarray(self.prior_vector - self.prior_times(x))

    def remainder(self, x: FloatArray) -> float:
        """Return the part of the log-density that is not quadratic. Gradients leave it out."""
        own = self._expansion
        return 0.0 if own is None else own.remainder(self.prior.coefficients(x))

    def diagonal(self, precision: FloatArray) -> FloatArray:
        """Return that of x's precision. For a pooled coefficient it leaves the links out."""
        own = self._squares * precision[: self.shape[0], None]
        return np.asarray(self._prior_diagonal - self.from_weights(own))

    def matrix(self, precision: FloatArray) -> Sparse:
        """Return x's precision without the prior groups' prior, given the errors' at the pairs."""
        numbers = self.pairs.numbers
        count = self.shape[1]
        blocks = (self.cross * precision[:, None, None])[numbers.data - 1]
        below = numbers.tocoo().row > numbers.indices
        blocks[below] = blocks[below].transpose(0, 2, 1)
        shape = (self.shape[0] * count,) * 2
        whole = sparse.bsr_array((blocks, numbers.indices, numbers.indptr), shape=shape).tocsr()
        return sparse.csr_array(self.to_weights.T @ (whole @ self.to_weights) + self.prior_matrix)


class ConditionalPoint(NamedTuple):
    """The log-density at `x`, less a constant; its gradient; and Σ e_i e_j at each pair."""

    x: FloatArray
    value: float
    gradient: FloatArray
    products: FloatArray


@dataclass(eq=False)
class GivenErrors:
    """The density of x given all else: the errors' `precision` at the pairs, and a `linear` term.

    `prior_groups` is the precision that the learned prior sds give each entry.
    """

    regression: Regression
    cross: FloatArray
    precision: FloatArray
    linear: FloatArray
    prior_groups: FloatArray

    def __call__(self, x: FloatArray) -> ConditionalPoint:
        own = self.regression
        by_weights, products = loops.quadratic(
            self.cross, *own.ends, self.precision, own.weights(x)
        )
        slope = self.linear - own.prior_times(x) - self.prior_groups * x
        squares = (own.pairs.counts * self.precision) @ products
        gradient = own.from_weights(by_weights) + slope
        value = float((slope + self.linear) @ x - squares) / 2 + own.remainder(x)
        return ConditionalPoint(x, value, gradient, products)

    def times(self, direction: FloatArray) -> FloatArray:
        """Multiply by x's precision without the prior groups' prior."""
        own = self.regression
        weights = (own.to_weights @ direction).reshape(own.shape)
        by_weights = loops.quadratic(self.cross, *own.ends, self.precision, weights)[0]
        return np.asarray(own.prior_times(direction) - own.from_weights(by_weights))

    @property
    def diagonal(self) -> FloatArray:
        """About that of x's precision, with the prior groups' prior."""
        return self.regression.diagonal(self.precision) + self.prior_groups
