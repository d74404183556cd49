"""The spectral radius of the companion matrix, and the older row-sum condition."""

import numpy as np
from scipy import sparse

from bayesnar.arrays import FloatArray, Sparse
from bayesnar.core.dynamics import Dynamics

DENSE_STATES = 600
"""Up to this many rows, a companion matrix is held dense."""


def row_sum_bound(dynamics: Dynamics) -> float:
    """Return max_i Σ_l (|a_il| + |b_il| Σ_j |w_ij|). Below 1 it proves stability."""
    return float(row_sums(dynamics).max())


def row_sums(dynamics: Dynamics) -> FloatArray:
    """Return each node's sum of absolute lag weights."""
    reach = np.array([weights.sum(axis=1) for weights in dynamics.networks])
    neighbours = np.abs(dynamics.block("b")) * np.tile(reach, (dynamics.terms.network_lags, 1))
    return np.asarray(np.abs(dynamics.block("a")).sum(axis=0) + neighbours.sum(axis=0))


def spectral_radius(dynamics: Dynamics) -> float:
    """Return the largest modulus among the companion matrix's eigenvalues."""
    nodes, order = dynamics.values.shape[-1], dynamics.terms.order
    if order == 0:
        return 0.0
    if nodes * order <= DENSE_STATES:
        return float(np.abs(np.linalg.eigvals(dynamics.companion())).max())
    shift = sparse.eye_array(nodes * (order - 1), nodes * order)
    return sparse_radius(sparse.vstack([sparse.hstack(dynamics.transitions()), shift], "csr"))


def sparse_radius(matrix: Sparse) -> float:
    """Return the spectral radius of a large sparse matrix."""
    from scipy.sparse.linalg import ArpackError, eigs

    size = matrix.shape[0]
    sums = matrix.sum(axis=1)
    if not matrix.nnz or (matrix.data.min() >= 0 and np.ptp(sums) <= 1e-12 * sums.max()):
        return float(sums.max())  # Perron: a positive eigenvector belongs to the radius.
    vector = np.random.default_rng(0).uniform(0.5, 1.5, size)
    try:
        values = eigs(
            matrix,
            2,
            v0=vector,
            ncv=min(40, size),
            tol=1e-10,
            maxiter=150,
            return_eigenvectors=False,
        )
        return float(np.abs(values).max())
    except ArpackError:
        # Long bands crowd their leading eigenvalues so that Arnoldi cannot part them. The growth
        # of a vector needs no gap, and its error falls as one over the number of steps.
        growth = np.zeros(20_000)
        for step in range(growth.size):
            vector = matrix @ vector
            if not (norm := np.linalg.norm(vector)):
                return 0.0
            vector /= norm
            growth[step] = np.log(norm)
        return float(np.exp(growth[growth.size // 2 :].mean()))


def is_stable(dynamics: Dynamics) -> bool:
    """Say whether the spectral radius is below 1, by cheaper proofs where they suffice."""
    if row_sum_bound(dynamics) < 1:
        return True
    states = dynamics.values.shape[-1] * dynamics.terms.order
    if states <= DENSE_STATES:
        power = dynamics.companion()
        for _ in range(12):
            power = power @ power
            # Any norm of a power bounds the radius from above, and its trace from below.
            if min(np.linalg.norm(power), np.abs(power).sum(axis=1).max()) < 0.999:
                return True
            if abs(power.trace()) > states or np.abs(power).max() > 1e8:
                break
    return spectral_radius(dynamics) < 1
