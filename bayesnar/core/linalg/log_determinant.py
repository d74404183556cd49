"""log|I − ρΦ|, and the other parts of a spatial likelihood that depend on the network Φ alone."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from bayesnar.core.linalg.sparse_lu import AS_GIVEN, sparse_lu
from bayesnar.core.linalg.sparsity import Pairs
from bayesnar.core.linalg.spectrum import eigenvalues, sparse_radius
from bayesnar.support.arrays import FloatArray, IntArray, Matrix, Sparse
from bayesnar.support.resources import require_memory

SPARSE_NODES = 400
"""Above this many nodes, a Φ with few edges is kept sparse."""
_SPARSE_DENSITY = 0.04
"""Few edges are at most this share of all pairs. With more, the factors fill in."""
_BALANCED_NODES = 120
"""Above this many nodes, a search for a symmetric form of Φ saves more than it costs."""
_PIECE = 0.2
_DEGREE = 11
"""A polynomial of this degree matches the curve to rounding, on a piece of this width."""


class LogDeterminantCurve:
    """log|I − ρΦ| and two derivatives in microseconds, interpolated from a few `exact` values.

    No eigenvalue of Φ exceeds 1/`bound`, so in u = atanh(ρ/bound) the function has no singularity
    within π/4 of the real line. A few Chebyshev terms therefore match it over each short piece of
    u, whatever the network. A piece is worked out when ρ first falls into it.
    """

    def __init__(self, exact: Callable[[float], float], bound: float) -> None:
        self._exact = exact
        self._bound = bound
        self._series: dict[float, list[list[float]]] = {}

    def value(self, rho: float) -> float:
        """Return log|I − ρΦ|, or −∞ outside ρ's range."""
        return self._derivative_in_u(rho, 0)

    def derivative(self, rho: float) -> float:
        """Return the first derivative in ρ, which is −tr(G) for G = Φ(I − ρΦ)⁻¹."""
        if not abs(rho) < self._bound:
            return -math.inf
        return self._derivative_in_u(rho, 1) * self._bound / (self._bound**2 - rho**2)

    def second_derivative(self, rho: float) -> float:
        """Return the second derivative in ρ, which is −tr(G²)."""
        if not abs(rho) < self._bound:
            return -math.inf
        first = self._derivative_in_u(rho, 1)
        second = self._derivative_in_u(rho, 2)
        du_drho = self._bound / (self._bound**2 - rho**2)
        return (second + 2 * first * rho / self._bound) * du_drho**2

    def _derivative_in_u(self, rho: float, order: int) -> float:
        if not abs(rho) < self._bound:
            return -math.inf
        piece, place = divmod(math.atanh(rho / self._bound) / _PIECE, 1)
        if piece not in self._series:
            self._series[piece] = self._interpolate(piece)
        return clenshaw(2 * place - 1, self._series[piece][order])

    def _interpolate(self, piece: float) -> list[list[float]]:
        """Return the Chebyshev coefficients of the function and of two derivatives in u."""

        def exact(places: Any) -> Any:
            points = self._bound * np.tanh((piece + (places + 1) / 2) * _PIECE)
            return [self._exact(each) for each in points]

        terms = chebyshev.chebinterpolate(exact, _DEGREE)
        return [chebyshev.chebder(terms, order, scl=2 / _PIECE).tolist() for order in range(3)]


@dataclass(frozen=True, eq=False)
class SpatialGraph:
    """Φ, with its log-determinant and the three matrices that make (I − ρΦ)'(I − ρΦ)."""

    weights: Sparse

    @cached_property
    def is_sparse(self) -> bool:
        """Whether nothing of size N × N is formed."""
        size = self.weights.shape[0]
        return bool(size > SPARSE_NODES and self.weights.nnz < _SPARSE_DENSITY * size**2)

    @cached_property
    def matrix(self) -> Matrix:
        """Φ in the form that is used."""
        if self.is_sparse:
            return self.weights
        size = self.weights.shape[0]
        require_memory(
            8.0 * size**2,
            f"SAR errors on a dense network of {size:,} nodes",
            "Link each node to fewer neighbours, or use factor errors.",
        )
        return self.weights.toarray()

    @cached_property
    def identity(self) -> Matrix:
        """I in the same form."""
        size = self.weights.shape[0]
        return sparse.eye_array(size, format="csr") if self.is_sparse else np.eye(size)

    @cached_property
    def eigenvalues(self) -> Any:
        """The eigenvalues of Φ, which are complex if it is directed."""
        require_memory(
            4.0 * self.weights.shape[0] ** 2,
            "The eigenvalues of phi",
            "Use fit(), which needs none.",
        )
        dense = self.weights.toarray()
        if len(dense) > _BALANCED_NODES and np.array_equal(dense > 0, dense.T > 0):
            # Symmetric weights with scaled rows are similar to a symmetric matrix, whose
            # eigenvalues come six times faster. The scaling is read off a spanning forest.
            scale = _balance(dense)
            balanced = dense * scale[:, None] / scale
            if np.allclose(balanced, balanced.T, rtol=1e-12, atol=0):
                return np.linalg.eigvalsh(balanced)
        return eigenvalues(dense)

    @cached_property
    def bound(self) -> float:
        """The end of ρ's range: 1, over Φ's spectral radius if Φ is not normalised."""
        sums = self.weights.sum(axis=1)
        if np.allclose(sums[sums > 0], 1.0, rtol=0, atol=1e-12):
            return 1.0
        radius = sparse_radius(self.weights) if self.is_sparse else np.abs(self.eigenvalues).max()
        return float(1 / (radius if radius > 1e-6 * sums.max() else sums.max()))

    @cached_property
    def polynomial(self) -> tuple[Matrix, Matrix, Matrix]:
        """The coefficients of 1, ρ and ρ² in (I − ρΦ)'(I − ρΦ)."""
        phi = self.matrix
        return self.identity, -(phi + phi.T), phi.T @ phi

    @cached_property
    def pattern(self) -> Matrix:
        """A matrix that is non-zero wherever the precision can be."""
        total = sum(abs(part) for part in self.polynomial)
        return sparse.csr_array(total).sorted_indices() if self.is_sparse else total

    @cached_property
    def pairs(self) -> Pairs | None:
        """The pairs of nodes that the precision links; None if Φ is both large and dense."""
        is_small = self.weights.shape[0] <= SPARSE_NODES
        return Pairs.of(self.pattern) if is_small or self.is_sparse else None

    @cached_property
    def paired(self) -> FloatArray:
        """`polynomial` at the `pairs`, of shape (3, pair)."""
        assert self.pairs is not None
        return np.array([self.pairs.entries(part) for part in self.polynomial])

    @cached_property
    def paired_by_node(self) -> Sparse:
        """Each row of I − ρΦ's share of `paired`, of shape (3 × node, pair)."""
        assert self.pairs is not None
        require_memory(
            8.0 * np.square(np.diff(self.weights.indptr), dtype=float).sum(),
            "A variance for each node of this network",
            "Link each node to fewer neighbours.",
        )
        outer = self.pairs.outer
        phi = self.weights
        one = sparse.eye_array(phi.shape[0], format="csr")
        parts = outer(one, one), -outer(one, phi) - outer(phi, one), outer(phi, phi)
        return sparse.csr_array(sparse.vstack(parts))

    def filter(self, rho: float) -> Matrix:
        """Return I − ρΦ."""
        return self.identity - rho * self.matrix

    def log_determinant(self, rho: float) -> float:
        """Return log|I − ρΦ|."""
        if self.is_sparse:
            return float(np.log(np.abs(self._lu(rho).U.diagonal())).sum())
        return float(np.log(np.abs(1 - rho * self.eigenvalues)).sum())

    @cached_property
    def curve(self) -> LogDeterminantCurve:
        """The same to rounding, for a sampler, which asks for thousands of values."""
        return LogDeterminantCurve(self.log_determinant, self.bound)

    def quick_log_determinant(self, rho: float) -> float:
        """Return the `curve`'s value."""
        return self.curve.value(rho)

    def solver(self, rho: float) -> Callable[[FloatArray, bool], FloatArray]:
        """Return a function that applies (I − ρΦ)⁻¹, or its transpose, to each row."""
        if self.is_sparse:
            lu = self._lu(rho)
            place = self._place
            order = np.argsort(place)
            return lambda rows, transposed: (
                lu.solve(rows.T[order], "T" if transposed else "N")[place].T
            )
        from scipy.linalg import lu_factor, lu_solve

        factors = lu_factor(self.filter(rho), check_finite=False)
        return lambda rows, transposed: (
            lu_solve(factors, rows.T, trans=int(transposed), check_finite=False).T
        )

    @cached_property
    def _place(self) -> IntArray:
        """Each node's place in an order of elimination that causes little fill, at any ρ."""
        dominant = self.filter(0.5 / (self.weights.sum(axis=1).max() or 1.0))
        return np.asarray(sparse_lu(dominant).perm_c)

    @cached_property
    def _ordered(self) -> Sparse:
        order = np.argsort(self._place)
        return self.weights[order][:, order]

    def _lu(self, rho: float) -> Any:
        return sparse_lu(self.identity - rho * self._ordered, AS_GIVEN)


def clenshaw(place: float, terms: list[float]) -> float:
    """Return Σ T_k(place)·terms_k. On plain numbers this is several times as fast as NumPy's."""
    value = last = 0.0
    for term in terms[:0:-1]:
        value, last = term + 2 * place * value - last, value
    return terms[0] + place * value - last


def _balance(dense: FloatArray) -> FloatArray:
    """Return s such that s_i w_ij / s_j is symmetric, if any s does that."""
    logs = np.full(len(dense), np.nan)
    for root in range(len(logs)):
        reached = [root] if np.isnan(logs[root]) else []
        logs[reached] = 0.0
        for node in reached:
            fresh = np.flatnonzero((dense[node] > 0) & np.isnan(logs))
            logs[fresh] = logs[node] + np.log(dense[node, fresh] / dense[fresh, node]) / 2
            reached += fresh.tolist()
    return np.exp(np.clip(logs, -300, 300))
