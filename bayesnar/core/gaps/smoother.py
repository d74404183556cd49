"""The distribution of the unknown cells, given all the known ones.

With δ for the cells' deviations from their reference, the errors are r + Aδ. So δ is normal, with
the precision Q = A'ΩA and the mean −Q⁻¹A'Ωr. That equals a Kalman smoother, and costs far less
where most cells are known (Rue and Held 2005; Chan, Poon and Zhu 2023).
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from bayesnar.core.gaps.band import BandMatrix
from bayesnar.core.gaps.cells import Cells, Run
from bayesnar.core.gaps.joint import Block, JointGaussian
from bayesnar.support.arrays import FloatArray

_CELLS_AT_ONCE = 2_000_000
_MOST_KEPT = 8

Residuals = Callable[[slice], FloatArray]
"""Gives those of some periods, over (period, path, node)."""


class Smoother:
    """Some `cells` of a `joint` distribution, with the factor of their precision.

    The `covariance` is found between cells that are up to `reach` periods apart: by default, those
    that meet in an equation.
    """

    def __init__(
        self,
        joint: JointGaussian,
        cells: Cells,
        reach: int | None = None,
    ) -> None:
        self.joint = joint
        self.cells = cells
        self._kept: dict[int, Block] = {}
        self.factor = BandMatrix.zeros(cells, cells.lags[-1] if reach is None else reach)
        self.factor.values[self.factor.diagonal] = joint.prior(cells)
        for run, block in self.blocks():
            self.factor.add(run, joint.gram(run, block))
        self.factor.factorise()

    def blocks(self) -> Iterator[tuple[Run, Block]]:
        """Yield each run with its coefficients. Only a few are kept: all might not fit."""
        runs = self.cells.runs
        for number, run in enumerate(runs):
            block = self._kept.get(number) or self.joint.block(run.periods.start, run.columns)
            if len(runs) <= _MOST_KEPT:
                self._kept[number] = block
            yield run, block

    def whitened(self, residuals: Residuals, paths: int) -> FloatArray:
        """Return −L⁻¹A'Ωr over (path, cell), where Q = LL'."""
        from bayesnar.core.gaps.loops import add_to_cells

        total = np.zeros((paths, self.cells.size))
        for run, block in self.blocks():
            step = max(_CELLS_AT_ONCE // (paths * max(block.weighted.shape)), 1)
            for start in range(run.periods.start, run.periods.stop, step):
                part = residuals(slice(start, min(start + step, run.periods.stop)))
                by_column = -(part.reshape(-1, part.shape[-1]) @ block.weighted)
                by_column = np.ascontiguousarray(by_column).reshape(len(part), paths, -1)
                pointers = run.pointers[start - run.periods.start :][: len(part) + 1]
                add_to_cells(total, by_column, pointers, run.cells, run.places)
        self.factor.forward(total)
        return total

    def means(self, residuals: Residuals, paths: int) -> FloatArray:
        """Return the cells' expected deviations over (path, cell), for each path's residuals."""
        rows = self.whitened(residuals, paths)
        self.factor.backward(rows)
        return rows

    def mean(self, residuals: FloatArray) -> FloatArray:
        """Return the same for one (time, node) array of residuals."""
        return np.asarray(self.means(lambda periods: residuals[periods, None], 1)[0])

    def noise(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Draw (path, cell) values from N(0, Q⁻¹)."""
        rows = rng.standard_normal((count, self.cells.size))
        self.factor.backward(rows)
        return rows

    @cached_property
    def covariance(self) -> BandMatrix:
        """Q⁻¹, between cells that are near in time."""
        return self.factor.inverse()

    @property
    def log_determinant(self) -> float:
        """log|Q|."""
        return 2 * float(np.log(self.factor.values[self.factor.diagonal]).sum())

    def laid_out(self, deviations: FloatArray, periods: slice = slice(None)) -> FloatArray:
        """Return the nodes' (path, cell) deviations over (period, path, node), 0 where known."""
        cells = self.cells
        first, last, _ = periods.indices(len(cells.marked))
        chosen = np.arange(cells.starts[first], cells.starts[last])
        chosen = chosen[cells.where[chosen] < self.joint.nodes]
        result = np.zeros((last - first, len(deviations), self.joint.nodes))
        result[cells.when[chosen] - first, :, cells.where[chosen]] = deviations[:, chosen].T
        return result

    def effects(self, deviations: FloatArray) -> FloatArray:
        """Return Aδ over (time, path, node): what (path, cell) deviations add to the residuals."""
        paths = len(deviations)
        result = np.zeros((len(self.cells.marked), paths, self.joint.nodes))
        for run, block in self.blocks():
            by_column = in_columns(run, deviations).reshape(-1, run.columns.size)
            result[run.periods] = (by_column @ block.columns.T).reshape(-1, *result.shape[1:])
        return result


def in_columns(run: Run, values: FloatArray) -> FloatArray:
    """Lay (path, cell) values out over a run's (period, path, column), with 0 for known cells."""
    result = np.zeros((run.pointers.size - 1, len(values), run.columns.size))
    result[run.rows, :, run.places] = values[:, run.cells].T
    return result
