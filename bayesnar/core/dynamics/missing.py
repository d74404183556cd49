"""Dropped equations, and the conditional distribution of their errors."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bayesnar.support.arrays import BoolArray, FloatArray, IntArray, Matrix, Sparse
from bayesnar.support.resources import require_memory


@dataclass(frozen=True, eq=False)
class Holes:
    """The dropped equations, ordered so that those whose errors are linked form blocks."""

    periods: IntArray
    nodes: IntArray
    sizes: IntArray

    @cached_property
    def _triangles(self) -> tuple[IntArray, IntArray]:
        """The CSR pointers and columns of the blocks' lower triangles."""
        require_memory(
            4.0 * np.square(self.sizes, dtype=float).sum(),
            f"Allowing for up to {self.sizes.max():,} linked gaps in one period",
            "Set the periods that are mostly gaps to NaN altogether.",
        )
        starts = np.repeat(np.cumsum(self.sizes) - self.sizes, self.sizes)
        lengths = np.arange(self.nodes.size) - starts + 1
        pointers = np.concatenate([[0], np.cumsum(lengths)])
        columns = np.arange(pointers[-1]) + np.repeat(starts - pointers[:-1], lengths)
        return pointers.astype(np.int32), columns.astype(np.int32)

    @cached_property
    def _pattern(self) -> Sparse:
        pointers, columns = self._triangles
        ones = np.broadcast_to(1.0, columns.shape)
        return sparse.csr_array((ones, columns, pointers), shape=(self.nodes.size,) * 2)

    @cached_property
    def _pairs(self) -> tuple[IntArray, IntArray]:
        pointers, columns = self._triangles
        return np.repeat(self.nodes, np.diff(pointers)), self.nodes[columns]

    def entries(self, matrix: Matrix) -> FloatArray:
        """Return the lower triangles of an N × N matrix's blocks, packed."""
        return np.asarray(matrix[self._pairs]).ravel()

    def whitener(self, entries: FloatArray) -> Sparse:
        """Return the block-diagonal L⁻¹, where LL' has the packed `entries`."""
        from bayesnar.core.linalg.loops import inverse_cholesky_blocks

        whitener = copy(self._pattern)  # To build and check a matrix would take longer.
        whitener.data = inverse_cholesky_blocks(entries, self.sizes)
        return whitener

    @staticmethod
    def log_determinants(whitener: Sparse) -> FloatArray:
        """Return each hole's share of log|LL'|."""
        return np.asarray(-2 * np.log(whitener.data[whitener.indptr[1:] - 1]))


@dataclass(frozen=True, eq=False)
class Gaps:
    """Which equations, of shape (time, node), are used."""

    observed: BoolArray

    @cached_property
    def nobs(self) -> int:
        """The number of equations used."""
        return int(self.observed.sum())

    @property
    def any(self) -> bool:
        """Whether any equation was dropped."""
        return self.nobs < self.observed.size

    @cached_property
    def mask(self) -> FloatArray:
        """One where an equation is used, and zero elsewhere."""
        return self.observed.astype(float)

    @cached_property
    def by_period(self) -> Holes:
        """The holes, in one block for each period."""
        periods, nodes = np.nonzero(~self.observed)
        return Holes(periods, nodes, np.unique(periods, return_counts=True)[1])

    @cached_property
    def _by_pattern(self) -> dict[bytes, Holes]:
        return {}

    def holes(self, precision: Matrix) -> Holes:
        """Return the holes, in the smallest blocks that a precision matrix leaves unlinked."""
        if not sparse.issparse(precision):
            return self.by_period
        key = precision.indptr.tobytes() + precision.indices.tobytes()
        if key not in self._by_pattern:
            self._by_pattern[key] = self._linked(precision)
        return self._by_pattern[key]

    def _linked(self, precision: Sparse) -> Holes:
        from scipy.sparse.csgraph import connected_components

        every = self.by_period
        number = np.full(self.observed.shape, -1, dtype=np.int32)
        number[every.periods, every.nodes] = np.arange(every.nodes.size)
        rows = precision[every.nodes].tocoo()
        partner = number[every.periods[rows.row], rows.col]
        hit = partner >= 0
        links = sparse.coo_array(
            (np.ones(hit.sum()), (rows.row[hit], partner[hit])), shape=(every.nodes.size,) * 2
        )
        block = connected_components(links, directed=False)[1]
        order = np.argsort(block, kind="stable")
        return Holes(every.periods[order], every.nodes[order], np.bincount(block))


class Conditional:
    """The Gaussian distribution of the dropped errors, given the others in their periods."""

    def __init__(self, gaps: Gaps, precision: Matrix) -> None:
        self.gaps = gaps
        self.precision = precision
        self.holes = gaps.holes(precision)
        self.whitener = self.holes.whitener(self.holes.entries(precision))

    def complete(self, errors: FloatArray, rng: np.random.Generator | None = None) -> FloatArray:
        """Fill the holes with their conditional means, or with a draw if `rng` is given."""
        where = self.holes.periods, self.holes.nodes
        filled = errors * self.gaps.mask
        white = -(self.whitener @ np.asarray(filled @ self.precision)[where])
        if rng is not None:
            white += rng.standard_normal(white.size)
        filled[where] = self.whitener.T @ white
        return filled

    def covariance_root(self) -> Sparse:
        """Return B, of shape (hole, node), where B'B sums the conditional covariances."""
        whitener = self.whitener
        shape = (whitener.shape[0], self.gaps.observed.shape[1])
        return sparse.csr_array(
            (whitener.data, self.holes.nodes[whitener.indices], whitener.indptr), shape=shape
        )

    def scatter(self, errors: FloatArray) -> FloatArray:
        """Return the expectation of E'E/T."""
        from bayesnar.core.linalg.loops import add_row_squares

        filled = self.complete(errors)
        whitener = self.whitener
        total = filled.T @ filled
        add_row_squares(whitener.indptr, self.holes.nodes[whitener.indices], whitener.data, total)
        return np.asarray(total / len(filled))


def interpolate(values: FloatArray) -> FloatArray:
    """Fill the NaNs of (time, node) values linearly over time, holding the ends level."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    filled = values.copy()
    times = np.arange(len(values))
    for node in np.flatnonzero(missing.any(axis=0) & ~missing.all(axis=0)):
        known = ~missing[:, node]
        filled[~known, node] = np.interp(times[~known], times[known], values[known, node])
    return filled
