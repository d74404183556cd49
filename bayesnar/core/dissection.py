"""A sparse Cholesky factor by nested dissection, with selected entries of the inverse.

SciPy's sparse LU cannot give the diagonal of an inverse short of one solve a column. Here the
graph is cut again and again by small separators, each separator is eliminated as one dense
front, and the same tree, walked downwards, gives the inverse on every front (the recurrences of
Takahashi, Fagan and Chen). All the work is in dense BLAS, on one thread: NumPy and SciPy each
bring a pool of threads, and many small calls by turns make the two fight for the cores.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from bayesnar.core.cholesky import SingularError, cholesky, invert_lower
from bayesnar.core.kernels import add_square, take_square
from bayesnar.support.arrays import BoolArray, FloatArray, IntArray, Sparse
from bayesnar.support.resources import one_thread, require_memory

_LEAF_NODES = 48
_NARROW, _LEAST_SHARE = 40, 0.3
"""A separator wider than this is narrowed, leaving at least this share of nodes on either side."""


@dataclass(eq=False)
class _Front:
    """The variables from `start` to `stop`, and the later ones that they touch."""

    nodes: IntArray
    children: list["_Front"]
    start: int = 0
    stop: int = 0
    boundary: IntArray = field(default_factory=lambda: np.empty(0, dtype=int))
    inverse: FloatArray = field(default_factory=lambda: np.empty((0, 0)))
    below: FloatArray = field(default_factory=lambda: np.empty((0, 0)))

    @property
    def variables(self) -> IntArray:
        return np.concatenate([np.arange(self.start, self.stop), self.boundary])


def _dissect(graph: Sparse, nodes: IntArray, fronts: list[_Front]) -> list[_Front]:
    """Append the fronts of a graph to `fronts`, children first, and return its roots."""

    def descend(part: IntArray) -> list[_Front]:
        if part.size <= _LEAF_NODES:
            fronts.append(_Front(nodes[part], []))
            return [fronts[-1]]
        return _dissect(graph[part][:, part], nodes[part], fronts)

    count, component = csgraph.connected_components(graph, directed=False)
    if count > 1:
        sizes = np.bincount(component)
        small = sizes <= _LEAF_NODES
        bundle = np.where(small, -1 - np.cumsum(sizes * small) // _LEAF_NODES, np.arange(count))
        roots = []
        for label in np.unique(bundle):
            part = np.flatnonzero(bundle[component] == label)
            if label < 0:
                fronts.append(_Front(nodes[part], []))
            roots += [fronts[-1]] if label < 0 else descend(part)
        return roots

    far = csgraph.breadth_first_order(graph, 0, return_predecessors=False)[-1]
    depth = csgraph.dijkstra(graph, indices=far, unweighted=True).astype(int)
    widths = np.bincount(depth)
    before = np.cumsum(widths) - widths
    balance = np.minimum(before, nodes.size - before - widths)
    children, separator = [], np.arange(nodes.size)
    if balance.max() > 0:
        level = int(np.argmax(balance / widths))
        near = depth < level
        if widths[level] > _NARROW:
            middle = np.flatnonzero(balance >= min(_LEAST_SHARE * nodes.size, balance[level]))
            near = _before_narrowest(graph, depth < middle[0], depth > middle[-1])
        else:  # Of that level, only the nodes with a neighbour beyond it separate anything.
            near |= (depth == level) & (graph @ (depth > level) == 0)
        cut = ~near & (graph @ near > 0)
        separator = np.flatnonzero(cut)
        children = descend(np.flatnonzero(near)) + descend(np.flatnonzero(~near & ~cut))
    fronts.append(_Front(nodes[separator], children))
    return [fronts[-1]]


def _before_narrowest(graph: Sparse, first: BoolArray, last: BoolArray) -> BoolArray:
    """Mark what stays joined to the `first` nodes, when the fewest others cut them from the `last`.

    That is a maximum flow, in which each node between is a pipe that carries one unit. On a map the
    cut finds the thinly settled land, and is about half as long as a level of a search.
    """
    between = np.flatnonzero(~first & ~last)
    size, rows = between.size, graph[between]
    links, own = rows[:, between].tocoo(), np.arange(size)
    fed, drained = np.flatnonzero(rows @ first), np.flatnonzero(rows @ last)
    source, sink = 2 * size, 2 * size + 1
    # Node i has the inlet i and the outlet size + i.
    tails = np.concatenate([own, size + links.row, np.full(fed.size, source), size + drained])
    heads = np.concatenate([size + own, links.col, fed, np.full(drained.size, sink)])
    room = np.where(np.arange(tails.size) < size, 1, size + 1).astype("i4")
    pipes = sparse.csr_array((room, (tails.astype("i4"), heads.astype("i4"))), (sink + 1,) * 2)
    spare = pipes - csgraph.maximum_flow(pipes, source, sink).flow > 0
    reached = csgraph.breadth_first_order(spare, source, return_predecessors=False)
    result = first.copy()
    result[between[reached[(reached >= size) & (reached < source)] - size]] = True
    return result


class SparseCholesky:
    """The factor of a positive definite matrix whose variables belong to nodes, or to none (-1)."""

    def __init__(self, matrix: Sparse, node_of: IntArray) -> None:
        own = np.flatnonzero(node_of >= 0)
        nodes = int(node_of.max()) + 1
        self._fronts: list[_Front] = []
        roots = []
        if nodes:
            member = sparse.csr_array(
                (np.ones(own.size), (own, node_of[own])), (node_of.size, nodes)
            )
            graph = sparse.csr_array(member.T @ abs(matrix) @ member)
            graph.indices, graph.indptr = graph.indices.astype("i4"), graph.indptr.astype("i4")
            roots = _dissect(graph, np.arange(nodes), self._fronts)
        self._fronts.append(_Front(np.array([-1]), roots))

        home = np.empty(nodes + 1, dtype=int)
        for number, front in enumerate(self._fronts):
            home[front.nodes] = number
        self._order = np.argsort(home[node_of], kind="stable")
        ends = np.cumsum(np.bincount(home[node_of], minlength=len(self._fronts)))
        matrix = sparse.csr_array(matrix[self._order][:, self._order])
        pooled = np.arange(own.size, node_of.size)
        for front, start, stop in zip(self._fronts, [0, *ends[:-1]], ends, strict=True):
            front.start, front.stop = int(start), int(stop)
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

    @one_thread()
    def _eliminate(self, matrix: Sparse) -> None:
        scale = matrix.diagonal()
        updates: dict[_Front, FloatArray] = {}
        for front in self._fronts:
            variables, size = front.variables, front.stop - front.start
            dense = np.zeros((variables.size, variables.size))
            dense[:size] = _dense_rows(matrix, front, variables)
            for child in front.children:
                place = np.searchsorted(variables, child.boundary)
                add_square(dense, place, updates.pop(child))
            try:
                factor = cholesky(dense[:size, :size], scale[front.start : front.stop])
            except SingularError as error:
                raise SingularError(self._order[front.start + error.involved]) from None
            front.inverse = invert_lower(factor)
            front.below = front.inverse @ dense[:size, size:]
            update = updates[front] = front.below.T @ front.below
            np.subtract(dense[size:, size:], update, out=update)

    def _backward(self, values: FloatArray) -> FloatArray:
        for front in reversed(self._fronts):
            own = slice(front.start, front.stop)
            values[own] = front.inverse.T @ (values[own] - front.below @ values[front.boundary])
        result = np.empty_like(values)
        result[self._order] = values
        return result

    def solve(self, values: FloatArray) -> FloatArray:
        """Return P⁻¹ values, for a vector or for columns."""
        values = np.ascontiguousarray(values[self._order])
        for front in self._fronts:
            own = slice(front.start, front.stop)
            values[own] = front.inverse @ values[own]
            values[front.boundary] -= front.below.T @ values[own]
        return self._backward(values)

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
            whole, variables = np.block([[inner, cross], [cross.T, outer]]), front.variables
            rows = _dense_rows(transform, front, variables)
            used = np.flatnonzero(rows.any(axis=0))
            rows, own = rows[:, used], self._order[front.start : front.stop]
            result[own] = np.einsum("ij,ij->i", rows @ take_square(whole, used), rows)
            for child in front.children:
                place = np.searchsorted(variables, child.boundary)
                pending.append((child, take_square(whole, place)))
        return result


def _dense_rows(matrix: Sparse, front: _Front, variables: IntArray) -> FloatArray:
    """Return a front's own rows of a CSR matrix, over its variables."""
    pointers = matrix.indptr[front.start : front.stop + 1]
    entries = slice(pointers[0], pointers[-1])
    rows = np.repeat(np.arange(pointers.size - 1), np.diff(pointers))
    columns = matrix.indices[entries]
    keep = columns >= front.start
    dense = np.zeros((pointers.size - 1, variables.size))
    dense[rows[keep], np.searchsorted(variables, columns[keep])] = matrix.data[entries][keep]
    return dense
