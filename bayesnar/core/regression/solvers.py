"""Solve penalised normal equations P = H + Q, in the form that suits H."""

from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from bayesnar.core.linalg.cholesky import SingularError, cholesky, invert_lower
from bayesnar.core.regression.gram import Gram
from bayesnar.core.regression.penalty import Penalty
from bayesnar.support.arrays import FloatArray, IntArray, Sparse

if TYPE_CHECKING:
    from bayesnar.core.linalg.local_inverse import Patches

_TINY_RIDGE = 1e-10
"""It lies well above rounding and the least pivot that `cholesky` takes."""
_LEAST_FREEDOM = 1e-5
"""A coefficient with more than this in the null space is not identified."""


class Solver(Protocol):
    """A factorised P."""

    def solve(self, values: FloatArray) -> FloatArray:
        """Return P⁻¹ values, for a vector or for columns."""

    def variances(self, transform: Sparse) -> FloatArray:
        """Return diag(A P⁻¹ A'), where A is the identity or the design's uncentring."""

    def draw(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Return rows drawn from N(0, P⁻¹)."""

    def parts(self) -> tuple["Patches | None", FloatArray]:
        """Return D⁻¹ and B, where P⁻¹ = D⁻¹ + BB' and D is sparse; None if P is dense."""


class DenseSolver:
    """A plain Cholesky factor."""

    def __init__(self, matrix: FloatArray) -> None:
        self._factor = cholesky(matrix)

    @cached_property
    def _root(self) -> FloatArray:
        return invert_lower(self._factor)

    def solve(self, values: FloatArray) -> FloatArray:
        """Return P⁻¹ values."""
        return np.asarray(lapack.dpotrs(self._factor, values, lower=True)[0])

    def variances(self, transform: Sparse) -> FloatArray:
        """Return diag(A P⁻¹ A')."""
        rows = transform @ self._root.T
        return np.asarray(np.einsum("ij,ij->i", rows, rows))

    def draw(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Return rows drawn from N(0, P⁻¹)."""
        return rng.standard_normal((count, len(self._root))) @ self._root

    def parts(self) -> tuple[None, FloatArray]:
        """Return no D⁻¹, and B such that P⁻¹ = BB'."""
        return None, self._root.T


class WoodburySolver:
    """(D − C'C)⁻¹ = D⁻¹ + B'B, for a factorised D and a C with few rows."""

    def __init__(self, base: Solver, correction: FloatArray) -> None:
        solved = base.solve(correction.T)
        try:
            size = len(correction)
            factor = cholesky(np.eye(size) - correction @ solved, np.ones(size))
        except SingularError as error:
            raise SingularError(np.abs(solved[:, error.involved[-1]]).argsort()[-1:]) from None
        self._base = base
        self._extra = solved @ invert_lower(factor).T

    def solve(self, values: FloatArray) -> FloatArray:
        """Return P⁻¹ values."""
        return self._base.solve(values) + self._extra @ (self._extra.T @ values)

    def variances(self, transform: Sparse) -> FloatArray:
        """Return diag(A P⁻¹ A')."""
        rows = transform @ self._extra
        return np.asarray(self._base.variances(transform) + np.einsum("ij,ij->i", rows, rows))

    def draw(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Return rows drawn from N(0, P⁻¹)."""
        white = rng.standard_normal((count, self._extra.shape[1]))
        return self._base.draw(rng, count) + white @ self._extra.T

    def parts(self) -> tuple["Patches | None", FloatArray]:
        """Return the base's D⁻¹, and all the columns that are added to it."""
        local, far = self._base.parts()
        return local, np.hstack([far, self._extra])


def factorise(gram: Gram, penalty: Penalty, node_of: IntArray) -> Solver:
    """Factorise P, or raise `SingularError`."""
    if not sparse.issparse(gram.matrix):
        added = penalty.dense() if penalty.spans else np.diag(penalty.ridge)
        return DenseSolver(gram.matrix if penalty.is_zero else gram.matrix + added)
    from bayesnar.core.linalg.sparse_cholesky import SparseCholesky

    matrix = sparse.csr_array(gram.matrix + sparse.diags_array(penalty.diagonal))
    solver = SparseCholesky(matrix, node_of)
    rows = gram.correction
    if penalty.spans:
        rows = penalty.rows if rows is None else np.vstack([rows, penalty.rows])
    return solver if rows is None else WoodburySolver(solver, rows)


def inverse_traces(solver: Solver, penalty: Penalty) -> tuple[float, FloatArray]:
    """Return tr(P⁻¹Q) for the ridge and each span's pooling: the degrees of freedom lost."""
    inverse = solver.variances(sparse.eye_array(penalty.size, format="csr"))
    pooling = penalty.strengths * np.array([inverse[span].sum() for span in penalty.spans])
    if penalty.spans:
        pooling -= np.einsum("kp,pk->k", penalty.rows, solver.solve(penalty.rows.T))
    return float(penalty.ridge @ inverse), pooling


def solve_what_is_identified(
    gram: Gram, target: FloatArray, scale: FloatArray, node_of: IntArray
) -> tuple[FloatArray, FloatArray]:
    """Solve H x = target for an H that may be singular, with `scale` for its usual diagonal.

    Return x, and a direction along which x could move freely: it is zero exactly in the entries
    that are identified. A tiny ridge lets H be factorised, and solving again for what the ridge
    held back removes its bias. The same steps leave nothing of an arbitrary vector but its part
    in H's null space, so one factor serves however many directions are free.
    """
    ridge = _TINY_RIDGE * scale
    root = np.sqrt(scale)
    solver = factorise(gram, Penalty(ridge), node_of)
    probe = np.random.default_rng(0).uniform(1, 2, scale.size) / root
    steps = solver.solve(np.column_stack([target, ridge * probe]))
    solution = steps[:, 0].copy()
    for _ in range(2):
        steps = solver.solve(ridge[:, None] * steps)
        solution += steps[:, 0]
    return solution, np.where(np.abs(steps[:, 1]) * root > _LEAST_FREEDOM, steps[:, 1], 0.0)
