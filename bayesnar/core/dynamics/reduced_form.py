"""The reduced form: solve one period's equations for all nodes at once.

With a same-period term, (I − B₀W) y[t] equals the rest of the model. S stands for I − B₀W.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from bayesnar.core.linalg.sparse_lu import positive_lu
from bayesnar.exceptions import InputError
from bayesnar.support.arrays import FloatArray, Matrix, Sparse

DENSE_NODES = 300
"""Up to this many nodes, S is inverted as an array."""
_CELLS_OF_INVERSES = 30_000_000
"""The most numbers that the paths' dense inverses may hold: 240 MB."""
_MOST_TERMS = 5000

Solve = Callable[[FloatArray], FloatArray]


def spillover(values: FloatArray, matrices: Sequence[Matrix]) -> Matrix:
    """Return B₀W = Σ_k diag(values[k]) W_k, for values of shape (regressor, node)."""
    if not sparse.issparse(matrices[0]):
        return sum(b[:, None] * each for b, each in zip(values, matrices, strict=True))
    scaled = (
        sparse.csr_array(
            (each.data * np.repeat(b, np.diff(each.indptr)), each.indices, each.indptr),
            each.shape,
        )
        for b, each in zip(values, matrices, strict=True)
    )
    return sum(scaled, next(scaled))


def eliminate(spill: Sparse) -> Any:
    """Return the LU factors of I − `spill`, or None if its Neumann series diverges.

    It converges while every pivot is positive. For weights that are not negative, that is exactly
    when their spectral radius is below 1.
    """
    return positive_lu(sparse.eye_array(spill.shape[0]) - spill)


def settles(values: FloatArray, matrices: Sequence[Sparse]) -> bool:
    """Say whether S⁻¹ = I + B₀W + (B₀W)² + ... converges, so that the reduced form exists."""
    sums = sum(np.abs(b) * each.sum(axis=1) for b, each in zip(values, matrices, strict=True))
    return bool(np.max(sums) < 1) or eliminate(spillover(values, matrices)) is not None


def solver(values: FloatArray, matrices: Sequence[Sparse], transposed: bool = False) -> Solve:
    """Return the function that applies S⁻¹ to each row of a (path, node) array.

    The values have shape (regressor, node), or (path, regressor, node) for one S a path.
    """
    nodes = values.shape[-1]
    if values.ndim == 3 and np.all(values == values[0]):
        values = values[0]
    if values.ndim == 3:
        if len(values) * nodes**2 > _CELLS_OF_INVERSES:
            return lambda rows: _neumann_series(values, matrices, rows)
        dense = np.array([each.toarray() for each in matrices])
        inverses = np.linalg.inv(np.eye(nodes) - np.einsum("pki,kij->pij", values, dense))
        return lambda rows: np.asarray(inverses @ rows[..., None])[..., 0]
    if nodes <= DENSE_NODES:
        spill = spillover(values, [each.toarray() for each in matrices])
        inverse = np.linalg.inv(np.eye(nodes) - spill)
        return lambda rows: np.asarray(rows @ (inverse if transposed else inverse.T))
    if (lu := eliminate(spillover(values, matrices))) is None:
        raise _no_reduced_form()
    return lambda rows: np.asarray(lu.solve(rows.T, "T" if transposed else "N").T)


def _neumann_series(values: FloatArray, matrices: Sequence[Sparse], rows: FloatArray) -> FloatArray:
    """Sum the powers of B₀W, since so many factorisations would not fit in memory."""
    by_node = np.ascontiguousarray(values.transpose(1, 2, 0))
    term: Any = np.ascontiguousarray(rows.T)
    total = term.copy()
    least = 1e-12 * np.abs(rows).max()
    for _ in range(_MOST_TERMS):
        term = sum(b * (each @ term) for b, each in zip(by_node, matrices, strict=True))
        total += term
        size = np.abs(term).max()
        if not size > least:
            return np.asarray(total.T)
        if size > 1e24 * least:
            break
    raise _no_reduced_form()


def _no_reduced_form() -> InputError:
    return InputError(
        "The same-period b is so large, at the estimates or in some draws, that a shock would echo "
        "between the nodes without end. If b varies by node, share it."
    )
