"""A symmetric matrix over unknown cells, in which only those of nearby periods are linked.

Its Cholesky factor has the same band, so all work on it grows in proportion to the periods.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.linalg import lapack, solve_triangular

from bayesnar.core.gaps.cells import Cells, Run
from bayesnar.core.linalg.cholesky import SingularError
from bayesnar.support.arrays import FloatArray, IntArray
from bayesnar.support.resources import require_memory

_WIDE = 40
"""From so many cells in a period, on average, whole periods go to LAPACK in place of the loops."""


def _loops() -> Any:
    from bayesnar.core.gaps import loops  # This loads Numba.

    return loops


@dataclass(frozen=True, eq=False)
class BandMatrix:
    """Column j holds the rows from j up to `ends[j]`, and begins at `values[diagonal[j]]`.

    The cells of period t begin at `starts[t]`.
    """

    values: FloatArray
    diagonal: IntArray
    ends: IntArray
    starts: IntArray

    @classmethod
    def zeros(cls, cells: Cells, reach: int) -> Self:
        """Return room for the links between cells that are at most `reach` periods apart."""
        ends = cells.starts[np.minimum(cells.when + reach + 1, len(cells.marked))]
        lengths = ends - np.arange(cells.size)
        require_memory(
            2.0 * lengths.sum() + 4.0 * lengths.max(initial=0) ** 2,
            f"Linking {cells.size:,} unknown values, each to as many as "
            f"{lengths.max(initial=0):,} others,",
            "Use shorter lags or fewer periods, or leave out the nodes that are mostly gaps.",
        )
        return cls(np.zeros(lengths.sum()), np.cumsum(lengths) - lengths, ends, cells.starts)

    def add(self, run: Run, gram: FloatArray) -> None:
        """Add a matrix over a run's columns, once for each of its periods."""
        _loops().add_blocks(self.values, self.diagonal, gram, *run.entries)

    def summed(self, run: Run) -> FloatArray:
        """Return the sum of the blocks of a run's periods, over its columns."""
        total = _loops().sum_blocks(self.values, self.diagonal, run.columns.size, *run.entries)
        return np.asarray(total)

    def block(self, first: int, last: int) -> FloatArray:
        """Return the matrix between some consecutive cells, all within reach of one another."""
        upper = _loops().unpack(self.values, self.diagonal, first, last, last)
        return np.asarray(upper + np.triu(upper, 1).T)

    @property
    def _is_wide(self) -> bool:
        return bool(np.square(np.diff(self.starts)).sum() > _WIDE * self.ends.size)

    def _periods(self, step: int = 1) -> Iterator[tuple[int, int, int]]:
        """Yield each period's first cell, the one after its last, and the end of their band."""
        for period in np.flatnonzero(np.diff(self.starts))[::step]:
            first, last = self.starts[period : period + 2]
            yield first, last, self.ends[first]

    def factorise(self) -> None:
        """Overwrite the matrix with its Cholesky factor L, or raise `SingularError`."""
        loops = _loops()
        if not self._is_wide:
            loops.eliminate(self.values, self.diagonal, self.ends, 0, self.ends.size)
        else:
            for first, last, end in self._periods():
                size = last - first
                front = loops.unpack(self.values, self.diagonal, first, end, end)
                upper, failed = lapack.dpotrf(front[:size, :size])
                if failed:
                    raise SingularError(np.array([first + failed - 1]))
                later = _solved(upper, front[:size, size:], transposed=True)
                front[:size, :size] = upper
                front[:size, size:] = later
                front[size:, size:] -= later.T @ later
                loops.pack(self.values, self.diagonal, first, front)
        weak = ~(self.values[self.diagonal] > 0)
        if weak.any():
            raise SingularError(np.flatnonzero(weak)[:1])

    def forward(self, rows: FloatArray) -> None:
        """Multiply each row of a (path, cell) array by L⁻¹, in place."""
        if len(rows) == 1 or not self._is_wide:
            _loops().forward(self.values, self.diagonal, self.ends, rows, 0, self.ends.size)
            return
        for first, last, end in self._periods():
            panel = _loops().unpack(self.values, self.diagonal, first, last, end)
            upper, later = np.hsplit(panel, [last - first])
            rows[:, first:last] = _solved(upper, rows[:, first:last].T, transposed=True).T
            rows[:, last:end] -= rows[:, first:last] @ later

    def backward(self, rows: FloatArray) -> None:
        """Multiply each row by the transpose of L⁻¹, in place."""
        if len(rows) == 1 or not self._is_wide:
            _loops().backward(self.values, self.diagonal, self.ends, rows)
            return
        for first, last, end in self._periods(-1):
            panel = _loops().unpack(self.values, self.diagonal, first, last, end)
            upper, later = np.hsplit(panel, [last - first])
            left = rows[:, first:last] - rows[:, last:end] @ later.T
            rows[:, first:last] = _solved(upper, left.T, transposed=False).T

    def inverse(self) -> Self:
        """Return the entries of (LL')⁻¹ that lie within the band."""
        values = _loops().selected_inverse(self.values, self.diagonal, self.ends)
        return replace(self, values=values)


def _solved(upper: FloatArray, columns: FloatArray, transposed: bool) -> FloatArray:
    return np.asarray(solve_triangular(upper, columns, int(transposed), check_finite=False))
