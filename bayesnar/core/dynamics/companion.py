"""The companion matrix, which takes a process's whole state one period on.

The state holds the last periods of y, and then each fading mean. A network that changes is taken
as it last was. With a same-period term, it is the reduced form's.
"""

from typing import Any

import numpy as np
from scipy import sparse

from bayesnar.core.dynamics import reduced_form
from bayesnar.core.dynamics.recursion import Dynamics
from bayesnar.core.dynamics.regressors import kept_share
from bayesnar.support.arrays import FloatArray, Sparse


def _first_states(dynamics: Dynamics) -> dict[float | None, int]:
    """Return where y and each fading mean begin in the state."""
    nodes = dynamics.values.shape[-1]
    regressors = dynamics.regressors
    return {None: 0} | {
        each: nodes * (regressors.order + k) for k, each in enumerate(regressors.half_lives)
    }


def dense_companion(dynamics: Dynamics) -> FloatArray:
    """Return it as an array."""
    nodes = dynamics.values.shape[-1]
    firsts = _first_states(dynamics)
    matrix = np.eye(max(dynamics.states, nodes), k=-nodes)
    for k, each in dynamics.regressors.lagged.items():
        left, right = (np.eye(nodes), None) if each.weights is None else each.weights.factors
        mix: Any = left if right is None else left @ right
        start = firsts[each.half_life] + (each.lag - 1) * nodes
        matrix[:nodes, start : start + nodes] += dynamics.values[k][:, None] * (
            mix.toarray() if sparse.issparse(mix) else mix
        )
    matrix[:nodes] = dynamics.reducer()(matrix[:nodes].T, None).T
    for half_life in dynamics.regressors.half_lives:
        kept = kept_share(half_life)
        states = slice(firsts[half_life], firsts[half_life] + nodes)
        matrix[states] = (1 - kept) * matrix[:nodes]
        matrix[states, states] += kept * np.eye(nodes)
    return matrix


def sparse_companion(dynamics: Dynamics) -> Any:
    """Return a sparse matrix with the same eigenvalues, apart from zeros.

    A dense W = LR, such as the mean over all nodes, gets the past of R y as further states.
    With a same-period term the matrix is dense, so a linear operator takes its place.
    """
    nodes = dynamics.values.shape[-1]
    firsts = _first_states(dynamics)
    size = dynamics.states
    past = dynamics.regressors.lagged
    identity = sparse.eye_array(nodes)
    entries = []
    summaries = []
    for k, each in past.items():
        left, right = (identity, None) if each.weights is None else each.weights.factors
        start = firsts[each.half_life] + (each.lag - 1) * nodes
        if right is not None:
            summaries.append((right, size, each.lag))
            size += each.lag * right.shape[0]
            start = size - right.shape[0]
        entries.append((sparse.diags_array(dynamics.values[k]) @ sparse.csr_array(left), start))

    def shift(count: int, start: int) -> Any:
        return sparse.eye_array(count, size, k=start)

    top = sum(block @ shift(block.shape[1], start) for block, start in entries)
    # Each part of the state is a multiple of the new y, plus a part of the old state.
    rest = nodes * (dynamics.regressors.order - 1)
    parts = [(identity, sparse.csr_array((nodes, size)))]
    parts.append((sparse.csr_array((rest, nodes)), shift(rest, 0)))
    for half_life in dynamics.regressors.half_lives:
        kept = kept_share(half_life)
        parts.append(((1 - kept) * identity, kept * shift(nodes, firsts[half_life])))
    for right, start, lag in summaries:
        rest = (lag - 1) * right.shape[0]
        parts.append((right, sparse.csr_array((right.shape[0], size))))
        parts.append((sparse.csr_array((rest, nodes)), shift(rest, start)))
    new, old = (sparse.vstack(each, "csr") for each in zip(*parts, strict=True))
    if dynamics.regressors.same_period:
        return _with_spatial_lag(dynamics, new, sparse.csr_array(top), old)
    matrix = sparse.csr_array(new @ top + old)
    matrix.eliminate_zeros()
    return matrix


def _with_spatial_lag(dynamics: Dynamics, new: Sparse, top: Sparse, old: Sparse) -> Any:
    """Return new S⁻¹ top + old."""
    from scipy.sparse.linalg import LinearOperator

    values, matrices = dynamics.feedback()
    solve = reduced_form.solver(values, matrices)
    solve_transposed = reduced_form.solver(values, matrices, transposed=True)
    return LinearOperator(
        old.shape,
        matvec=lambda state: new @ solve((top @ state.ravel())[None])[0] + old @ state.ravel(),
        rmatvec=lambda state: (
            solve_transposed((state.ravel() @ new)[None])[0] @ top + state.ravel() @ old
        ),
        dtype=float,
    )
