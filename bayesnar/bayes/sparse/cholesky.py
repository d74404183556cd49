"""A sparse Cholesky factor of the coefficients' precision, made for thousands of quick solves."""

from typing import Any

import numpy as np
from scipy import sparse

from bayesnar.bayes.problem import singular
from bayesnar.bayes.sparse import loops
from bayesnar.bayes.sparse.conditional import GivenErrors, Regression
from bayesnar.core.linalg.log_determinant import sparse_lu
from bayesnar.support.arrays import FloatArray, IntArray
from bayesnar.support.resources import require_memory

_DROPPED_VARIANCE = 1e-3
"""The factor's smallest entries are left out, up to this total error in a whitened draw."""


def elimination_order(regression: Regression) -> IntArray:
    """Return the entries of x node by node, in an order that causes little fill; then the rest."""
    pattern = regression.pairs.numbers.astype(bool).astype(float)
    factor = sparse_lu(pattern + sparse.diags_array(pattern.sum(axis=1)), "MMD_AT_PLUS_A")
    prior = regression.prior
    node_of = np.full(prior.size, -1)
    node_of[: prior.spec.layout.size] = prior.spec.layout.node_of
    own = np.sum(node_of >= 0) / regression.pairs.nodes
    require_memory(
        4.0 * (factor.nnz * own**2 + prior.size * np.sum(node_of < 0)),
        "Factorising the coefficients' precision",
        "Pool a and b, or give the errors a network with fewer long-range edges.",
    )
    return np.argsort(np.append(factor.perm_c, regression.pairs.nodes)[node_of], kind="stable")


class Root:
    """L, such that LL' is nearly x's precision at the state that `given` holds."""

    def __init__(self, given: GivenErrors, order: IntArray) -> None:
        matrix = given.regression.matrix(given.precision) + sparse.diags_array(given.prior_groups)
        try:
            lu = sparse_lu(sparse.csr_array(matrix)[order][:, order], "NATURAL")
        except RuntimeError:
            raise singular() from None
        if not np.all((pivots := lu.U.diagonal()) > 0):
            raise singular()
        lower = sparse.tril(lu.L @ sparse.diags_array(np.sqrt(pivots)), -1, "csc")
        whole = _parts(pivots, lower)
        rng = np.random.default_rng(0)
        draws = [loops.backward(whole, rng.standard_normal(order.size)) for _ in range(12)]
        errors = np.square(lower.data) * np.square(draws).mean(axis=0)[lower.indices]
        ordered = np.append(np.sort(errors), np.inf)
        lower.data[errors < ordered[np.searchsorted(np.cumsum(ordered), _DROPPED_VARIANCE)]] = 0.0
        lower.eliminate_zeros()
        self._factor = _parts(pivots, lower)
        self._order = order[np.argsort(lu.perm_c)]
        self._place = np.argsort(self._order)

    def solve_upper(self, white: FloatArray) -> FloatArray:
        """Return L'⁻¹ times standard normal values: about a draw of x less its mean."""
        return loops.backward(self._factor, white).take(self._place)  # type: ignore[no-any-return]

    def whiten(self, gradient: FloatArray) -> FloatArray:
        """Return L⁻¹ times a gradient in x: the gradient in those values."""
        return loops.forward(self._factor, gradient.take(self._order))  # type: ignore[no-any-return]


def _parts(pivots: FloatArray, lower: Any) -> tuple[Any, ...]:
    starts = lower.indptr.astype(np.uint64)
    rows = lower.indices.astype(np.uint32)
    return pivots**-0.5, starts, rows, lower.data.copy()
