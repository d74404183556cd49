"""H(Ω) = Σ_t Z[t]' Ω[t] Z[t], without ever building Z."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from bayesnar.core.linalg.products import times
from bayesnar.core.regression.design import Design
from bayesnar.core.regression.weighting import Weighting
from bayesnar.exceptions import Option, Phrase
from bayesnar.support.arrays import FloatArray, IntArray, Matrix
from bayesnar.support.resources import require_memory

DENSE_COEFFICIENTS = 900
"""Up to this many free coefficients, the normal equations are held dense."""
_ROWS_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Gram:
    """H = matrix − C'C. The `correction` C is kept apart only beside a sparse matrix."""

    matrix: Matrix
    correction: FloatArray | None = None

    def dense(self) -> FloatArray:
        """Return H as an array."""
        if not sparse.issparse(self.matrix):
            return np.asarray(self.matrix)
        require_dense(self.matrix.shape[0])
        matrix = self.matrix.toarray()
        if self.correction is not None:
            matrix -= self.correction.T @ self.correction
        return np.asarray(matrix)


def require_dense(coefficients: int, copies: float = 5.0) -> None:
    """Refuse dense normal equations that would not fit in memory."""
    require_memory(
        copies * coefficients**2,
        f"Working with a dense matrix over {coefficients:,} coefficients",
        Phrase(
            "Pool a and b, or use EGLS with factor or sparse SAR errors and ",
            Option("cov", "model"),
            " or 'robust'.",
        ),
    )


class _Memory(NamedTuple):
    """Shared regressors times S, blocks of H, and a dense H that holds those blocks."""

    weighted: dict[int, FloatArray]
    blocks: dict[tuple[int, int], Matrix]
    matrix: FloatArray | None


class GramBuilder:
    """Forms H(S) for one symmetric S, remembering the blocks that do not involve the series.

    The memory serves the bootstrap, whose designs share their covariates and gaps. It is written
    whole and never changed, so threads may share a builder.
    """

    def __init__(self, base: Matrix) -> None:
        self._base = base
        self._memory = _Memory({}, {}, None)

    def __call__(self, design: Design) -> Matrix:
        """Return H(S), sparse if S is and the coefficients are many."""
        layout = design.layout
        base = self._base
        is_full = base.ndim == 2 and not sparse.issparse(base)
        is_dense = is_full or layout.size <= DENSE_COEFFICIENTS
        if is_dense:
            require_dense(layout.size)
        known = self._memory
        weighted = dict(known.weighted)
        by_node = dict[int, FloatArray]()
        matrix = None
        fresh = {
            (first, second): self._block(design, first, second, weighted, by_node)
            for first, second in combinations_with_replacement(range(len(design.fields)), 2)
            if (first, second) not in known.blocks
        }
        blocks = known.blocks | fresh
        past = design.regressors.past.keys()
        if is_dense:
            matrix = np.empty((layout.size,) * 2) if known.matrix is None else known.matrix.copy()
            for (first, second), block in fresh.items():
                block = block.toarray() if sparse.issparse(block) else block
                matrix[layout.spans[first], layout.spans[second]] = block
                if first != second:
                    matrix[layout.spans[second], layout.spans[first]] = block.T
            matrix.flags.writeable = False
        if not known.blocks:
            self._memory = _Memory(
                {k: each for k, each in weighted.items() if k not in past},
                {pair: each for pair, each in blocks.items() if past.isdisjoint(pair)},
                matrix,
            )
        if matrix is not None:
            return matrix
        listed = {pair: sparse.coo_array(block) for pair, block in blocks.items()}
        every = range(len(design.fields))
        grid = [[listed[k, j] if k <= j else listed[j, k].T for j in every] for k in every]
        return sparse.block_array(grid, format="csr")

    @cached_property
    def _nearby(self) -> IntArray:
        """The nodes in an order that keeps neighbours close, so their series stay in cache."""
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        return np.ascontiguousarray(reverse_cuthill_mckee(self._base, symmetric_mode=True))

    def _block(
        self,
        design: Design,
        first: int,
        second: int,
        weighted: dict[int, FloatArray],
        by_node: dict[int, FloatArray],
    ) -> Matrix:
        layout = design.layout
        base = self._base
        if "shared" in (layout.levels[first], layout.levels[second]):
            flipped = layout.levels[second] != "shared"
            shared = first if flipped else second
            other = second if flipped else first
            if shared not in weighted:
                weighted[shared] = times(design.fields[shared], base)
            span = layout.spans[shared]
            column = design.project_one(other, weighted[shared])[:, None]
            column = column[:, : span.stop - span.start]
            return column.T if flipped else column

        block: Matrix
        if base.ndim == 1:
            sums = np.einsum("tn,tn->n", design.fields[first], design.fields[second]) * base
            block = np.diag(sums) if sums.size < 200 else sparse.diags_array(sums, format="csr")
        elif sparse.issparse(base):
            sums = self._on_pattern(design, first, second, by_node)
            block = sparse.csr_array((sums * base.data, base.indices, base.indptr), base.shape)
        else:
            block = design.product(first, second) * base
        left = layout.restrictions[first]
        right = layout.restrictions[second]
        block = block if left is None else left @ block
        return block if right is None else (right @ block.T).T

    def _on_pattern(
        self, design: Design, first: int, second: int, by_node: dict[int, FloatArray]
    ) -> FloatArray:
        """Return two fields' cross-product at the entries of a sparse S."""
        from bayesnar.core.linalg.loops import products_on_pattern

        base = self._base
        if design.is_ones(second):
            return np.repeat(design.fields[first].sum(axis=0), np.diff(base.indptr))
        for k in {first, second} - by_node.keys():
            by_node[k] = np.ascontiguousarray(design.fields[k].T)
        sums = products_on_pattern(
            by_node[first], by_node[second], base.indptr, base.indices, self._nearby
        )
        return np.asarray(sums)


def weighted_gram(design: Design, weighting: Weighting, builder: GramBuilder | None = None) -> Gram:
    """Return H(Ω). A `builder`, if given, must have been made from `weighting.base`."""
    gram = _within_periods(design, weighting, builder)
    if weighting.common is None:
        return gram
    rows = weighting.tie(design.project_rows(weighting.common, np.arange(len(design.periods))))
    # What rounding leaves of a regressor that the effects absorb must not pass for information.
    whole = gram.matrix.diagonal()
    kept = whole - np.square(rows).sum(axis=0) > 1e-11 * whole
    if sparse.issparse(gram.matrix) and kept.all():
        rows = rows if gram.correction is None else np.vstack([gram.correction, rows])
        gram = Gram(gram.matrix, rows)
        return gram if len(rows) < design.layout.size / 2 else Gram(gram.dense())
    return Gram((gram.dense() - rows.T @ rows) * np.outer(kept, kept))


def _within_periods(design: Design, weighting: Weighting, builder: GramBuilder | None) -> Gram:
    matrix = (builder or GramBuilder(weighting.base))(design)
    if weighting.rows is None or weighting.periods is None:
        return Gram(matrix)
    if not sparse.issparse(weighting.rows):
        if not sparse.issparse(matrix):
            return Gram(_less_scatter(matrix, design, weighting.rows, weighting.periods))
        require_memory(
            4.0 * weighting.periods.size * design.layout.size,
            "Allowing for the gaps and factors",
            "Pool a and b, or use fewer factors, or SAR errors on a sparse network.",
        )
    rows = design.project_rows(weighting.rows, weighting.periods)
    if sparse.issparse(rows):
        correction = rows.T @ rows
        return Gram(matrix - (correction if sparse.issparse(matrix) else correction.toarray()))
    gram = Gram(matrix, rows)
    return gram if len(rows) < design.layout.size / 2 else Gram(gram.dense())


def _less_scatter(
    matrix: FloatArray, design: Design, rows: FloatArray, periods: IntArray
) -> FloatArray:
    """Subtract Z[t]' v v' Z[t] for each row v, so few at a time that they stay in cache."""
    step = max(2 * design.layout.size, _ROWS_AT_ONCE)
    lower = np.array(matrix.T, order="F")
    for start in range(0, len(rows), step):
        part = design.project_rows(rows[start : start + step], periods[start : start + step])
        lower = blas.dsyrk(-1.0, part.T, beta=1.0, c=lower, lower=True, overwrite_c=True)
    return np.where(np.tri(len(lower), dtype=bool), lower, lower.T)


def weighted_target(design: Design, weighting: Weighting) -> FloatArray:
    """Return Σ_t Z[t]' Ω[t] y[t]."""
    return design.project(weighting.apply(design.response))
