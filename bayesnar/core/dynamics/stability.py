"""The spectral radius of the companion matrix, and the older row-sum condition."""

import numpy as np
from scipy import sparse

from bayesnar.core.dynamics.companion import dense_companion, sparse_companion
from bayesnar.core.dynamics.recursion import Dynamics
from bayesnar.core.linalg import spectrum
from bayesnar.support.arrays import FloatArray, Sparse

_SQUARED_STATES = 300
"""Up to this many states, squaring the dense companion matrix is the cheaper proof."""


def row_sum_bound(dynamics: Dynamics) -> float:
    """Return max_i Σ_l (|a_il| + |b_il| Σ_j |w_ij|). Below 1 it proves stability."""
    return float(row_sums(dynamics).max())


def row_sums(dynamics: Dynamics) -> FloatArray:
    """Return each node's sum of absolute lag weights."""
    regressors = dynamics.regressors
    values = dynamics.values
    sizes = np.abs(values) * regressors.reach(values.shape[-1])
    return np.asarray(sizes[list(regressors.past)].sum(axis=0))


def spectral_radius(dynamics: Dynamics) -> float:
    """Return the largest modulus among the companion matrix's eigenvalues."""
    if not dynamics.settles:
        return np.inf
    if not dynamics.states:
        return 0.0
    if dynamics.states <= spectrum.DENSE_ROWS:
        return float(np.abs(spectrum.eigenvalues(dense_companion(dynamics))).max())
    matrix = sparse_companion(dynamics)
    if sparse.issparse(matrix):
        return spectrum.sparse_radius(matrix)
    return spectrum.operator_radius(matrix)


def _dies_out(matrix: Sparse) -> bool:
    """Say whether a random normal state soon fades to 1e-8.

    Its part along an unstable direction never shrinks, and starts so small 1 time in 100 million.
    """
    state = np.random.default_rng(0).standard_normal(matrix.shape[0])
    for _ in range(200):
        for _ in range(20):
            state = matrix @ state
        size = np.abs(state).sum()
        if not 1e-8 < size < 1e20:
            return bool(size <= 1e-8)
    return False


def is_stable(dynamics: Dynamics) -> bool:
    """Say whether the spectral radius is below 1, by cheaper proofs where they suffice."""
    if row_sum_bound(dynamics) < 1:
        return True
    if not dynamics.settles:
        return False
    if dynamics.states > _SQUARED_STATES:
        if _dies_out(sparse_companion(dynamics)):
            return True
    else:
        power = dense_companion(dynamics)
        for _ in range(12):
            power = power @ power
            # Any norm of a power bounds the radius from above, and its trace from below.
            if min(np.linalg.norm(power), np.abs(power).sum(axis=1).max()) < 0.999:
                return True
            if abs(power.trace()) > len(power) or np.abs(power).max() > 1e8:
                break
    return spectral_radius(dynamics) < 1
