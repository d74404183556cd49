"""The loops over a `BandMatrix`. Import this module late: it loads Numba.

Column j of the lower triangle holds the rows from j up to `ends[j]`, and begins at `diagonal[j]`.
"""

import numpy as np

from bayesnar.core.linalg.loops import compiled
from bayesnar.support.arrays import FloatArray, IntArray

_FAST = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}


@compiled(**_FAST)
def add_blocks(
    values: FloatArray,
    diagonal: IntArray,
    gram: FloatArray,
    pointers: IntArray,
    cells: IntArray,
    places: IntArray,
) -> None:
    """Add, for each period of a `Run`, the entries of `gram` between the cells that it involves."""
    for period in range(pointers.size - 1):
        for first in range(pointers[period], pointers[period + 1]):
            origin = diagonal[cells[first]] - cells[first]
            row = gram[places[first]]
            for second in range(first, pointers[period + 1]):
                values[origin + cells[second]] += row[places[second]]


@compiled(**_FAST)
def sum_blocks(
    values: FloatArray,
    diagonal: IntArray,
    size: int,
    pointers: IntArray,
    cells: IntArray,
    places: IntArray,
) -> FloatArray:
    """Return the sum of those periods' blocks, by the columns of the run: the adjoint of adding."""
    total = np.zeros((size, size))
    for period in range(pointers.size - 1):
        for first in range(pointers[period], pointers[period + 1]):
            origin = diagonal[cells[first]] - cells[first]
            row = total[places[first]]
            row[places[first]] += values[origin + cells[first]] / 2
            for second in range(first + 1, pointers[period + 1]):
                row[places[second]] += values[origin + cells[second]]
    return total + total.T


@compiled(**_FAST)
def add_to_cells(
    total: FloatArray, by_column: FloatArray, pointers: IntArray, cells: IntArray, places: IntArray
) -> None:
    """Add (period, path, column) values to the (path, cell) total of the cells in those columns."""
    for path in range(len(total)):
        for period in range(pointers.size - 1):
            for entry in range(pointers[period], pointers[period + 1]):
                total[path, cells[entry]] += by_column[period, path, places[entry]]


@compiled(**_FAST)
def eliminate(
    values: FloatArray, diagonal: IntArray, ends: IntArray, first: int, last: int
) -> None:
    """Overwrite some columns with the Cholesky factor's, and later ones with what is left."""
    for j in range(first, last):
        size = ends[j] - j
        column = values[diagonal[j] : diagonal[j] + size]
        inverse_pivot = 1 / np.sqrt(column[0])
        for i in range(size):
            column[i] *= inverse_pivot
        for k in range(1, size):
            weight = column[k]
            if weight != 0:
                later = values[diagonal[j + k] :]
                below = column[k:]
                for i in range(size - k):
                    later[i] -= weight * below[i]


@compiled(**_FAST)
def forward(
    values: FloatArray, diagonal: IntArray, ends: IntArray, rows: FloatArray, first: int, last: int
) -> None:
    """Take some columns' steps of multiplying each row by L⁻¹, in place."""
    for j in range(first, last):
        column = values[diagonal[j] : diagonal[j] + ends[j] - j]
        for path in range(len(rows)):
            row = rows[path, j:]
            solved = row[0] / column[0]
            for i in range(column.size):
                row[i] -= solved * column[i]
            row[0] = solved


@compiled(**_FAST)
def backward(values: FloatArray, diagonal: IntArray, ends: IntArray, rows: FloatArray) -> None:
    """Multiply each row by the transpose of L⁻¹, in place."""
    for j in range(ends.size - 1, -1, -1):
        below = values[diagonal[j] + 1 : diagonal[j] + ends[j] - j]
        for path in range(len(rows)):
            later = rows[path, j + 1 :]
            total = 0.0
            for i in range(below.size):
                total += below[i] * later[i]
            rows[path, j] = (rows[path, j] - total) / values[diagonal[j]]


@compiled(**_FAST)
def selected_inverse(values: FloatArray, diagonal: IntArray, ends: IntArray) -> FloatArray:
    """Return the entries of (LL')⁻¹ within the band, by the recursion of Takahashi (1973)."""
    inverse = np.zeros(values.size)
    for j in range(ends.size - 1, -1, -1):
        size = ends[j] - j
        column = values[diagonal[j] : diagonal[j] + size]
        found = inverse[diagonal[j] : diagonal[j] + size]
        for k in range(1, size):
            weight = column[k]
            known = inverse[diagonal[j + k] + 1 :]
            below = column[k + 1 :]
            later = found[k + 1 :]
            total = inverse[diagonal[j + k]] * weight
            for i in range(size - k - 1):
                total += known[i] * below[i]
            for i in range(size - k - 1):
                later[i] -= known[i] * weight
            found[k] -= total
        own = 1 / column[0]
        for k in range(1, size):
            found[k] /= column[0]
            own -= found[k] * column[k]
        found[0] = own / column[0]
    return inverse


@compiled(**_FAST)
def unpack(values: FloatArray, diagonal: IntArray, first: int, last: int, end: int) -> FloatArray:
    """Return the columns `first` to `last`, down to the row `end`, as upper-triangular rows."""
    block = np.zeros((last - first, end - first))
    for j in range(last - first):
        column = values[diagonal[first + j] :]
        row = block[j, j:]
        for i in range(row.size):
            row[i] = column[i]
    return block


@compiled(**_FAST)
def pack(values: FloatArray, diagonal: IntArray, first: int, block: FloatArray) -> None:
    """Undo `unpack`."""
    for j in range(len(block)):
        column = values[diagonal[first + j] :]
        row = block[j, j:]
        for i in range(row.size):
            column[i] = row[i]


@compiled(**_FAST)
def _log_integral(block: FloatArray, linear: FloatArray) -> float:
    """Return h'Q⁻¹h/2 − log|Q|/2, from Q's upper triangle. It destroys Q and h."""
    total = 0.0
    for j in range(linear.size):
        pivot = block[j, j]
        total += (linear[j] ** 2 / pivot - np.log(pivot)) / 2
        for k in range(j + 1, linear.size):
            weight = block[j, k] / pivot
            linear[k] -= weight * linear[j]
            for i in range(k, linear.size):
                block[k, i] -= weight * block[j, i]
    return total


@compiled(**_FAST)
def filter_run(
    values: FloatArray,
    diagonal: IntArray,
    ends: IntArray,
    linear: FloatArray,
    gram: FloatArray,
    by_column: FloatArray,
    pointers: IntArray,
    cells: IntArray,
    places: IntArray,
    oldest: IntArray,
    newest: IntArray,
    done: int,
) -> FloatArray:
    """Take a `Run` through the information filter, of which the cells before `done` are out.

    After period t, the cells before `oldest[t]` enter no more equations, and are eliminated.
    Return each period's `_log_integral` of the rest, up to `newest[t]`.
    """
    integrals = np.empty(pointers.size - 1)
    for period in range(integrals.size):
        own = pointers[period : period + 2]
        add_blocks(values, diagonal, gram, own, cells, places)
        add_to_cells(linear, by_column[period : period + 1], own, cells, places)
        eliminate(values, diagonal, ends, done, oldest[period])
        forward(values, diagonal, ends, linear, done, oldest[period])
        done = oldest[period]
        front = unpack(values, diagonal, done, newest[period], newest[period])
        integrals[period] = _log_integral(front, linear[0, done : newest[period]].copy())
    return integrals
