"""The pairs of nodes that a sparse symmetric matrix links."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bayesnar.support.arrays import FloatArray, IntArray, Matrix, Sparse


@dataclass(frozen=True, eq=False)
class Pairs:
    """Each pair once, with `first` ≤ `second`. The nodes' pairs with themselves come first."""

    nodes: int
    first: IntArray
    second: IntArray

    @classmethod
    def of(cls, pattern: Matrix) -> "Pairs":
        """Return the diagonal, and the pairs where a symmetric matrix is not zero."""
        above = sparse.triu(sparse.coo_array(pattern), 1, "csr").tocoo()
        nodes = np.arange(pattern.shape[0])
        first = np.append(nodes, above.row).astype(np.int32)
        second = np.append(nodes, above.col).astype(np.int32)
        return cls(nodes.size, first, second)

    @classmethod
    def unlinked(cls, nodes: int) -> "Pairs":
        """Return the diagonal alone."""
        return cls.of(sparse.eye_array(nodes))

    def __len__(self) -> int:
        return self.first.size

    @cached_property
    def counts(self) -> FloatArray:
        """How often each pair stands in the whole matrix."""
        return np.where(self.first == self.second, 1.0, 2.0)

    @cached_property
    def numbers(self) -> Sparse:
        """The whole matrix, with each pair's number plus one as its entries."""
        numbers = np.arange(1, len(self) + 1)
        both = slice(self.nodes, None)
        rows = np.append(self.first, self.second[both])
        columns = np.append(self.second, self.first[both])
        entries = np.append(numbers, numbers[both]), (rows, columns)
        return sparse.csr_array(entries, shape=(self.nodes, self.nodes))

    def entries(self, matrix: Matrix) -> FloatArray:
        """Return a symmetric matrix's values at the pairs."""
        return np.asarray(matrix[self.first, self.second]).ravel()

    def outer(self, left: Sparse, right: Sparse) -> Sparse:
        """Return, for each row of the two, the values at the pairs of left[row]' right[row]."""
        rows, first, second, values = row_products(left, right)
        kept = first <= second
        columns = np.asarray(self.numbers[first[kept], second[kept]]).ravel() - 1
        shape = left.shape[0], len(self)
        return sparse.csr_array((values[kept], (rows[kept], columns)), shape=shape)


def row_products(left: Sparse, right: Sparse) -> tuple[IntArray, IntArray, IntArray, FloatArray]:
    """Return the row, both columns and the product, for every two entries of the same row."""
    entries = left.tocoo()
    counts = np.diff(right.indptr)[entries.row]
    in_left = np.repeat(np.arange(counts.size), counts)
    in_right = (
        np.arange(in_left.size) + (right.indptr[entries.row] - np.cumsum(counts) + counts)[in_left]
    )
    values = entries.data[in_left] * right.data[in_right]
    return entries.row[in_left], entries.col[in_left], right.indices[in_right], values
