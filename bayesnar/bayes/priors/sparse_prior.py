"""The coefficients' prior as sparse matrices, for networks too large for dense ones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bayesnar.bayes.priors.coefficients import CoefficientPrior
from bayesnar.core.regression.gram import Gram
from bayesnar.support.arrays import FloatArray, Sparse


def lifting(prior: CoefficientPrior) -> Sparse:
    """Return J, such that the centred coefficients are J x."""
    own = sparse.eye_array(len(prior.membership))
    return sparse.csr_array(sparse.hstack([own, sparse.csr_array(prior.membership)]))


def independent(prior: CoefficientPrior) -> tuple[Sparse, FloatArray]:
    """Return (R, m), such that the entries of R x are independent with means m."""
    rows = sparse.eye_array(prior.size, format="csr")
    means = prior.mean.copy()
    if prior.raw_intercept:
        uncentring, offset = prior.spec.design.uncentring
        raw = np.isin(np.arange(prior.size), prior.intercepts)
        choice = sparse.diags_array(raw * 1.0, format="csr")
        rows = rows - choice + choice[:, : offset.size] @ uncentring @ lifting(prior)
        means[raw] -= offset[prior.intercepts]
    return sparse.csr_array(rows), means


def quadratic(prior: CoefficientPrior) -> tuple[Sparse, FloatArray]:
    """Return `CoefficientPrior.quadratic`, with a sparse matrix."""
    rows, means = independent(prior)
    weighted = sparse.csr_array(rows.T @ sparse.diags_array(prior.precision))
    return sparse.csr_array(weighted @ rows), weighted @ means + prior.lift(prior.tilt)


@dataclass(frozen=True, eq=False)
class Marginal:
    """The prior of the centred coefficients at given prior sds, with learned means integrated out.

    Its precision is Q = R'(I − UU')R, for a sparse `root` R and a `basis` U with a column for each
    mean. The means move with the coefficients as `follow` says. The log-density of the
    coefficients c is `linear`'c − c'Qc/2.
    """

    root: Sparse
    basis: FloatArray
    follow: FloatArray
    linear: FloatArray

    @classmethod
    def of(cls, prior: CoefficientPrior, precision: FloatArray) -> "Marginal":
        """Return it, given the precision of each of `independent`'s entries."""
        free = len(prior.membership)
        rows, means = independent(prior)
        whole = sparse.csr_array(sparse.diags_array(np.sqrt(precision)) @ rows)
        root = whole[:, :free]
        basis, upper = np.linalg.qr(whole[:, free:].toarray() - root @ prior.membership)
        target = np.sqrt(precision) * means
        linear = root.T @ (target - basis @ (target @ basis)) + prior.tilt
        return cls(root, basis, -np.linalg.solve(upper, (root.T @ basis).T), linear)

    @cached_property
    def precision(self) -> Gram:
        """Q."""
        rows = (self.root.T @ self.basis).T
        return Gram(sparse.csr_array(self.root.T @ self.root), rows if rows.size else None)

    @property
    def is_flat(self) -> bool:
        """Whether Q is zero."""
        return not self.precision.matrix.count_nonzero()

    def added_to(self, gram: Gram) -> Gram:
        """Return H + Q, which is sparse if H is."""
        own = self.precision
        if not sparse.issparse(gram.matrix):
            return Gram(gram.matrix + own.dense())
        rows = [each for each in (gram.correction, own.correction) if each is not None]
        return Gram(gram.matrix + own.matrix, np.vstack(rows) if rows else None)

    def times(self, columns: FloatArray) -> FloatArray:
        """Return Q times the columns."""
        half = self.root @ columns
        return np.asarray(self.root.T @ (half - self.basis @ (self.basis.T @ half)))
