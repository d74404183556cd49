"""Eigenvalues and spectral radii of matrices that may be large, sparse and far from symmetric."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from bayesnar.core.linalg.sparse_lu import positive_lu
from bayesnar.support.arrays import FloatArray, IntArray, Matrix, Sparse

DENSE_ROWS = 600
"""Up to this many rows, all eigenvalues are found from the dense matrix."""
_KRYLOV_VECTORS = 40


def _components(matrix: Matrix) -> list[IntArray]:
    """Return the sets of states that all reach one another.

    Between such sets influence runs one way, so the matrix is block triangular and its eigenvalues
    are those of the blocks. Taken whole, it has repeated eigenvalues that rounding scatters widely.
    """
    from scipy.sparse.csgraph import connected_components

    component = connected_components(sparse.csr_array(matrix != 0), connection="strong")[1]
    return np.split(np.argsort(component, kind="stable"), np.cumsum(np.bincount(component))[:-1])


def eigenvalues(matrix: FloatArray) -> Any:
    """Return every eigenvalue of a dense matrix."""
    blocks = (matrix[np.ix_(states, states)] for states in _components(matrix))
    return np.concatenate([np.linalg.eigvals(block) for block in blocks])


def sparse_radius(matrix: Sparse) -> float:
    """Return the spectral radius of a large sparse matrix."""
    components = _components(matrix)
    alone = [states[0] for states in components if len(states) == 1]
    radius = np.abs(matrix.diagonal()[alone]).max(initial=0.0)
    joined = [states for states in components if len(states) > 1]
    if joined:
        order = np.concatenate(joined)
        ordered = matrix[order][:, order]
        ends = np.cumsum([0, *map(len, joined)])
        for start, end in pairwise(ends):
            radius = max(radius, _block_radius(ordered[start:end, start:end]))
    return float(radius)


def _block_radius(matrix: Sparse) -> float:
    """Return the spectral radius of a sparse matrix whose states all reach one another."""
    size = matrix.shape[0]
    sums = matrix.sum(axis=1)
    if matrix.data.min() >= 0 and np.ptp(sums) <= 1e-12 * sums.max():
        return float(sums.max())  # Perron: a positive eigenvector belongs to the radius.
    if size <= max(DENSE_ROWS, _KRYLOV_VECTORS):
        return float(np.abs(np.linalg.eigvals(matrix.toarray())).max())
    start = np.random.default_rng(0).uniform(0.5, 1.5, size)
    radius = _arnoldi_radius(matrix, start)
    if radius:
        return radius
    return _perron_root(matrix) if matrix.data.min() >= 0 else _growth_rate(matrix, start)


def _arnoldi_radius(matrix: Sparse, start: FloatArray) -> float | None:
    """Return ARPACK's largest modulus, or None if it cannot be trusted.

    ARPACK stops at a small residual, which proves little where influence runs mostly one way: the
    error is the residual over the product of the left and right eigenvectors.
    """
    from scipy.sparse.linalg import ArpackError, eigs

    options = {"v0": start, "ncv": _KRYLOV_VECTORS, "tol": 1e-10, "maxiter": 150}
    try:
        values, right = eigs(matrix, 2, **options)
        left = eigs(matrix.T, 2, **options)[1]
    except ArpackError:  # Long bands crowd their leading eigenvalues.
        return None
    leading = np.abs(values).argmax()
    overlap = np.abs(right[:, leading] @ np.hstack([left, left.conj()])).max()
    return float(np.abs(values[leading])) if overlap > 1e-5 else None


def _perron_root(matrix: Sparse) -> float:
    """Return the radius of a matrix A without negative entries, by bisection on its row sums.

    A number s exceeds the radius exactly when every pivot of sI − A is positive.
    """
    identity = sparse.eye_array(matrix.shape[0])
    sums = matrix.sum(axis=1)
    below = sums.min()
    above = sums.max()
    while above - below > 1e-9 * above:
        middle = (below + above) / 2
        if positive_lu(middle * identity - matrix) is None:
            below = middle
        else:
            above = middle
    return float(above)


def _growth_rate(matrix: Sparse, vector: FloatArray) -> float:
    """Return the rate at which a vector grows, whose error falls as one over the steps taken."""
    growth = np.zeros(20_000)
    for step in range(growth.size):
        vector = matrix @ vector
        norm = np.linalg.norm(vector)
        if not norm:
            return 0.0
        vector /= norm
        growth[step] = np.log(norm)
    return float(np.exp(growth[growth.size // 2 :].mean()))


def operator_radius(operator: Any) -> float:
    """Return the spectral radius of a linear operator, from its products with vectors alone."""
    start = np.random.default_rng(0).uniform(0.5, 1.5, operator.shape[0])
    return _arnoldi_radius(operator, start) or _growth_rate(operator, start)
