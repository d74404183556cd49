"""A sparse Cholesky factor by nested dissection, with selected entries of the inverse.

SciPy's sparse LU cannot give the diagonal of an inverse short of one solve a column. Here the
graph is cut again and again by small separators, each separator is eliminated as one dense
front, and the same tree, walked downwards, gives the inverse on every front (the recurrences of
Takahashi, Fagan and Chen). All the work is in dense BLAS, on one thread: NumPy and SciPy each
bring a pool of threads, and many small calls by turns make the two fight for the cores.
"""

import numpy as np
from scipy import sparse

from bayesnar.core.linalg.cholesky import SingularError, cholesky, invert_lower
from bayesnar.core.linalg.local_inverse import Patches
from bayesnar.core.linalg.loops import add_square, take_square
from bayesnar.core.linalg.nested_dissection import Front, dissect
from bayesnar.support.arrays import FloatArray, IntArray, Sparse
from bayesnar.support.resources import one_thread, require_memory


class SparseCholesky:
    """The factor of a positive definite matrix whose variables belong to nodes, or to none (-1)."""

    def __init__(self, matrix: Sparse, node_of: IntArray) -> None:
        by_node = np.flatnonzero(node_of >= 0)
        nodes = int(node_of.max()) + 1
        self._fronts: list[Front] = []
        roots = []
        if nodes:
            member = sparse.csr_array(
                (np.ones(by_node.size), (by_node, node_of[by_node])), (node_of.size, nodes)
            )
            graph = sparse.csr_array(member.T @ abs(matrix) @ member)
            graph.indices = graph.indices.astype("i4")
            graph.indptr = graph.indptr.astype("i4")
            roots = dissect(graph, np.arange(nodes), self._fronts)
        self._fronts.append(Front(np.array([-1]), roots))

        home = np.empty(nodes + 1, dtype=int)
        for number, front in enumerate(self._fronts):
            home[front.nodes] = number
        self._order = np.lexsort((node_of, home[node_of]))
        ends = np.cumsum(np.bincount(home[node_of], minlength=len(self._fronts)))
        matrix = sparse.csr_array(matrix[self._order][:, self._order])
        pooled = np.arange(by_node.size, node_of.size)
        for front, start, stop in zip(self._fronts, [0, *ends[:-1]], ends, strict=True):
            front.start = int(start)
            front.stop = int(stop)
            touched = [matrix.indices[matrix.indptr[start] : matrix.indptr[stop]], pooled]
            later = np.concatenate(touched + [child.boundary for child in front.children])
            front.boundary = np.unique(later[later >= stop])
        widths = np.array([(f.stop - f.start, f.variables.size) for f in self._fronts], float)
        require_memory(
            widths.prod(axis=1).sum() + 6 * widths[:, 1].max() ** 2,
            "Factorising these sparse normal equations",
            "Pool a and b, or give the errors a network with fewer long-range edges.",
        )
        self._eliminate(matrix)
        self._scale = np.sqrt(matrix.diagonal())
        self._node_of = node_of[self._order]

    @one_thread()
    def _eliminate(self, matrix: Sparse) -> None:
        scale = matrix.diagonal()
        updates: dict[Front, FloatArray] = {}
        for front in self._fronts:
            variables = front.variables
            size = front.stop - front.start
            dense = np.zeros((variables.size, variables.size))
            dense[:size] = _dense_rows(matrix, front, variables)
            for child in front.children:
                place = np.searchsorted(variables, child.boundary)
                add_square(dense, place, updates.pop(child))
            try:
                factor = cholesky(dense[:size, :size], scale[front.pivots])
            except SingularError as error:
                raise SingularError(self._order[front.start + error.involved]) from None
            front.inverse = invert_lower(factor)
            front.below = front.inverse @ dense[:size, size:]
            update = front.below.T @ front.below
            np.subtract(dense[size:, size:], update, out=update)
            updates[front] = update

    def _backward(self, values: FloatArray) -> FloatArray:
        for front in reversed(self._fronts):
            pivots = front.pivots
            values[pivots] = front.inverse.T @ (
                values[pivots] - front.below @ values[front.boundary]
            )
        result = np.empty_like(values)
        result[self._order] = values
        return result

    def solve(self, values: FloatArray) -> FloatArray:
        """Return P⁻¹ values, for a vector or for columns."""
        values = np.ascontiguousarray(values[self._order])
        for front in self._fronts:
            values[front.pivots] = front.inverse @ values[front.pivots]
            values[front.boundary] -= front.below.T @ values[front.pivots]
        return self._backward(values)

    def parts(self) -> tuple[Patches, FloatArray]:
        """Return D⁻¹ and B, where P⁻¹ = D⁻¹ + BB' and D is P without the pooled variables."""
        pooled = self._fronts[-1]
        units = np.eye(pooled.stop, pooled.stop - pooled.start, -pooled.start)
        local = Patches(self._fronts, self._order, self._node_of, self._scale)
        return local, self._backward(units)

    def draw(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Return rows drawn from N(0, P⁻¹)."""
        return self._backward(rng.standard_normal((self._order.size, count))).T

    @one_thread()
    def variances(self, transform: Sparse) -> FloatArray:
        """Return diag(A P⁻¹ A'). Row j of A may use j's node's variables and pooled ones only."""
        transform = sparse.csr_array(transform[self._order][:, self._order])
        result = np.empty(self._order.size)
        pending = [(self._fronts[-1], np.empty((0, 0)))]
        while pending:
            front, outer = pending.pop()
            link = front.inverse.T @ front.below
            cross = -link @ outer
            inner = front.inverse.T @ front.inverse - cross @ link.T
            whole = np.block([[inner, cross], [cross.T, outer]])
            variables = front.variables
            rows = _dense_rows(transform, front, variables)
            used = np.flatnonzero(rows.any(axis=0))
            rows = rows[:, used]
            places = self._order[front.pivots]
            result[places] = np.einsum("ij,ij->i", rows @ take_square(whole, used), rows)
            for child in front.children:
                place = np.searchsorted(variables, child.boundary)
                pending.append((child, take_square(whole, place)))
        return result


def _dense_rows(matrix: Sparse, front: Front, variables: IntArray) -> FloatArray:
    """Return a front's pivot rows of a CSR matrix, over its variables."""
    pointers = matrix.indptr[front.start : front.stop + 1]
    entries = slice(pointers[0], pointers[-1])
    rows = np.repeat(np.arange(pointers.size - 1), np.diff(pointers))
    columns = matrix.indices[entries]
    keep = columns >= front.start
    dense = np.zeros((pointers.size - 1, variables.size))
    dense[rows[keep], np.searchsorted(variables, columns[keep])] = matrix.data[entries][keep]
    return dense
