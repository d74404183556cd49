"""Least squares by blocks of time: how the estimate moves when blocks are dropped or repeated."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from bayesnar.core.regression.design import Design
from bayesnar.core.regression.gram import Gram, weighted_gram
from bayesnar.core.regression.penalty import Penalty
from bayesnar.core.regression.solvers import Solver, solve_what_is_identified
from bayesnar.core.regression.weighting import Weighting
from bayesnar.exceptions import Option, Phrase
from bayesnar.support.arrays import BoolArray, FloatArray, IntArray, Matrix
from bayesnar.support.resources import require_memory


@dataclass(frozen=True, eq=False)
class Blocks:
    """Consecutive blocks of a design's periods: block g runs from `edges[g]` to `edges[g + 1]`.

    `chosen` says that the data set them, and not the user.
    """

    edges: IntArray
    chosen: bool = False

    @classmethod
    def equal(cls, periods: int, count: int) -> "Blocks":
        """Return `count` blocks whose lengths differ by at most one, the longer ones first."""
        sizes = [len(part) for part in np.array_split(np.arange(periods), count)]
        return cls(np.cumsum([0, *sizes]))

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def df(self) -> int:
        """The degrees of freedom of a variance that is measured on these blocks."""
        return len(self) - 1

    @property
    def lengths(self) -> IntArray:
        """The number of periods in each block."""
        return np.diff(self.edges)

    def rows(self, block: int) -> IntArray:
        """Return the periods of one block."""
        return np.arange(self.edges[block], self.edges[block + 1])

    def sums(self, values: FloatArray) -> FloatArray:
        """Sum a first axis over periods into one over blocks."""
        return np.array([values[start:stop].sum(axis=0) for start, stop in pairwise(self.edges)])

    def jackknife_rows(self, influence: FloatArray) -> FloatArray:
        """Return rows whose cross-product is the jackknife covariance of a sum over periods."""
        sums = self.sums(influence)
        return np.asarray((sums - sums.mean(axis=0)) * np.sqrt(len(self) / (len(self) - 1)))


@dataclass(frozen=True, eq=False)
class BlockEquations:
    """The normal equations of a solved regression, taken apart by block.

    If block g counts w[g] times, the estimate moves by (Σ w[g] H[g] + penalty)⁻¹ Σ (w[g] − 1) s[g],
    where H[g] is the block's Gram matrix and s[g] its score Z'Ωe. That is exact for fixed weights
    Ω. For a prior, the `penalty` is a dense matrix.
    """

    design: Design
    weighting: Weighting
    residuals: FloatArray
    penalty: Penalty | FloatArray
    blocks: Blocks

    @cached_property
    def scores(self) -> FloatArray:
        """Σ Z[t]' Ω[t] e[t] over each block, of shape (block, free)."""
        return self._scores()

    def _scores(self) -> FloatArray:
        weighted = self.weighting.apply(self.residuals)
        parts = (slice(start, stop) for start, stop in pairwise(self.blocks.edges))
        return np.array([self.design.take(part).project(weighted[part]) for part in parts])

    @cached_property
    def whole(self) -> Gram:
        """The Gram matrix of all periods, with the penalty added: if sparse, its diagonal."""
        gram = weighted_gram(self.design, self.weighting)
        if self.weighting.common is not None:  # Tied effects leave no row to a single period.
            gram = Gram(gram.dense())
        if not isinstance(self.penalty, Penalty):
            return Gram(gram.dense() + self.penalty)
        if not sparse.issparse(gram.matrix):
            return Gram(gram.matrix + self.penalty.dense())
        return replace(gram, matrix=gram.matrix + sparse.diags_array(self.penalty.diagonal))

    def _matrix(self, block: int) -> Matrix:
        """Return a block's share of `whole.matrix`, dense or sparse as that is."""
        rows = self.blocks.rows(block)
        weighting = self.weighting.take(rows)
        if self.whole.correction is not None:
            weighting = replace(weighting, rows=None, periods=None)
        gram = weighted_gram(self.design.take(slice(rows[0], rows[-1] + 1)), weighting)
        return gram.matrix if sparse.issparse(self.whole.matrix) else gram.dense()

    @cached_property
    def _matrices(self) -> FloatArray | list[Matrix]:
        whole = self.whole.matrix
        count = len(self.blocks)
        require_memory(
            2.0 * count * whole.size,
            f"Holding the normal equations of {count} blocks",
            Phrase(
                "Use fewer blocks, or ", Option("cov", "jackknife"), ", which holds one at a time."
            ),
        )
        matrices = [self._matrix(block) for block in range(count)]
        return matrices if sparse.issparse(whole) else np.array(matrices)

    def _correction(self, counts: FloatArray) -> FloatArray | None:
        """Return the rows of `whole.correction` when each block counts as given."""
        if self.whole.correction is None:
            return None
        weights = np.repeat(counts, self.blocks.lengths)[self.weighting.periods]
        return self.whole.correction[weights > 0] * np.sqrt(weights[weights > 0, None])

    def _move(self, counts: FloatArray, matrix: Matrix) -> tuple[FloatArray, BoolArray]:
        """Return the centred coefficients' move, and the raw ones that are not identified."""
        node_of = self.design.layout.node_of
        scale = self.whole.matrix.diagonal()
        scale = np.where(scale > 0, scale, 1.0)
        rows = self._correction(counts)
        target = (counts - 1) @ self.scores
        penalty = self.penalty
        if sparse.issparse(matrix) and isinstance(penalty, Penalty) and penalty.spans:
            rows = penalty.rows if rows is None else np.vstack([rows, penalty.rows])
        gram = Gram(matrix, rows)
        move, free = solve_what_is_identified(gram, target, scale, node_of)
        if not free.any():
            return move, free != 0
        # Uncentring can cancel the freedom of an intercept, up to rounding.
        uncentring = self.design.uncentring[0]
        unknown = np.abs(uncentring @ free) > 1e-4 * (abs(uncentring) @ np.abs(free))
        return move, unknown | np.isin(node_of, node_of[unknown & (node_of >= 0)])

    def times(self, block: int, columns: FloatArray) -> FloatArray:
        """Return H[block] @ columns."""
        product = self._matrix(block) @ columns
        correction = self._correction(np.arange(len(self.blocks)) == block)
        return np.asarray(
            product if correction is None else product - correction.T @ (correction @ columns)
        )

    def recounted(self, counts: FloatArray) -> tuple[FloatArray, BoolArray]:
        """Return the move when each block counts as given, and what is then not identified."""
        if isinstance(self._matrices, np.ndarray):
            change: Matrix = np.tensordot(counts - 1.0, self._matrices, 1)
        else:
            change = sum(w * each for w, each in zip(counts - 1, self._matrices, strict=True) if w)
        return self._move(counts, self.whole.matrix + change)

    def jackknife(self) -> tuple[FloatArray, BoolArray]:
        """Return rows whose cross-product is the jackknife covariance, and what it cannot give.

        The rows are over the centred coefficients. It cannot give a coefficient that one block
        alone identifies, nor the others of the same node.
        """
        count, size = self.scores.shape
        moves = np.empty((count, size))
        lost = np.zeros(size, dtype=bool)
        for block in range(count):
            counts = (np.arange(count) != block).astype(float)
            moves[block], unknown = self._move(counts, self.whole.matrix - self._matrix(block))
            lost |= unknown
        return (moves.mean(axis=0) - moves) * np.sqrt((count - 1) / count), lost


@dataclass(frozen=True, eq=False)
class CorrectedEquations(BlockEquations):
    """The same where the likelihood has further terms, with their `added` scores by period.

    A move is one Newton step. Those terms add a `curvature`, which `solver` includes.
    """

    added: FloatArray
    curvature: Matrix
    solver: Solver

    def _scores(self) -> FloatArray:
        return np.asarray(super()._scores() + self.blocks.sums(self.added))

    def _move(self, counts: FloatArray, matrix: Matrix) -> tuple[FloatArray, BoolArray]:
        move, unknown = super()._move(counts, matrix)
        return move - self.solver.solve(self.curvature @ move), unknown

    def times(self, block: int, columns: FloatArray) -> FloatArray:
        share = self.blocks.lengths[block] / self.blocks.edges[-1]
        return np.asarray(super().times(block, columns) + share * (self.curvature @ columns))


def t_scales(rng: np.random.Generator, count: int, df: float) -> FloatArray:
    """Return factors that turn `count` normal draws into draws from Student's t.

    They are evenly spaced quantiles in random order, which leaves less Monte Carlo error.
    """
    from scipy.special import chdtri

    return np.asarray(np.sqrt(df / chdtri(df, (rng.permutation(count) + 0.5) / count)))
