"""The unknown cells of a panel, in time order, and the equations that each of them enters."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bayesnar.support.arrays import BoolArray, IntArray


class Run(NamedTuple):
    """Consecutive `periods` whose equations have the same coefficients, with their unknowns.

    Period t of the run involves the entries from `pointers[t]` to `pointers[t + 1]`. Entry e is the
    cell `cells[e]`, and its coefficients are in the column `columns[places[e]]`. A period's
    entries are in the cells' order.
    """

    periods: slice
    columns: IntArray
    pointers: IntArray
    cells: IntArray
    places: IntArray

    @property
    def entries(self) -> tuple[IntArray, IntArray, IntArray]:
        """The three arrays that describe the entries, as the compiled loops take them."""
        return self.pointers, self.cells, self.places

    @property
    def rows(self) -> IntArray:
        """Each entry's period, counted from the run's first."""
        return np.repeat(np.arange(self.pointers.size - 1), np.diff(self.pointers))


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells that are `marked` in a (time, series) table. Each acts at the `lags`, from 0 up.

    A period's equations have a column of coefficients for each lag and series, in that order.
    Periods that have the same number in `regimes` have the same coefficients.
    """

    marked: BoolArray
    lags: tuple[int, ...]
    regimes: IntArray

    @cached_property
    def _positions(self) -> tuple[IntArray, ...]:
        return np.nonzero(self.marked)

    @property
    def when(self) -> IntArray:
        """Each cell's period."""
        return self._positions[0]

    @property
    def where(self) -> IntArray:
        """Each cell's series."""
        return self._positions[1]

    @property
    def size(self) -> int:
        """The number of cells."""
        return self.when.size

    @cached_property
    def starts(self) -> IntArray:
        """The first cell of each period, and at the end their number."""
        return np.searchsorted(self.when, np.arange(len(self.marked) + 1))

    @cached_property
    def runs(self) -> list[Run]:
        """The runs that involve any cell."""
        count, width = self.marked.shape
        lags = np.array(self.lags[::-1])  # The longest lag brings a period's earliest cells.
        periods = np.add.outer(lags, self.when).ravel()
        order = np.argsort(periods, kind="stable")
        lag_from_last, cells = np.divmod(order, max(self.size, 1))
        columns = (lags.size - 1 - lag_from_last) * width + self.where[cells]
        pointers = np.searchsorted(periods[order], np.arange(count + 1))
        runs = []
        for first, last in pairwise([0, *np.flatnonzero(np.diff(self.regimes)) + 1, count]):
            entries = slice(pointers[first], pointers[last])
            if entries.stop > entries.start:
                used, places = np.unique(columns[entries], return_inverse=True)
                own_pointers = pointers[first : last + 1] - entries.start
                runs.append(Run(slice(first, last), used, own_pointers, cells[entries], places))
        return runs
