"""Nested dissection: cut a graph again and again by small separators, into a tree of fronts."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from bayesnar.support.arrays import BoolArray, FloatArray, IntArray, Sparse

_LEAF_NODES = 48
"""A part of at most this many nodes is eliminated as one dense front."""
_NARROW = 40
_LEAST_SHARE = 0.3
"""A separator wider than this is narrowed, leaving at least this share of nodes on either side."""


@dataclass(eq=False)
class Front:
    """The variables from `start` to `stop`, and the later ones that they touch."""

    nodes: IntArray
    children: list["Front"]
    start: int = 0
    stop: int = 0
    boundary: IntArray = field(default_factory=lambda: np.empty(0, dtype=int))
    inverse: FloatArray = field(default_factory=lambda: np.empty((0, 0)))
    below: FloatArray = field(default_factory=lambda: np.empty((0, 0)))

    @property
    def variables(self) -> IntArray:
        """All of them."""
        return np.concatenate([np.arange(self.start, self.stop), self.boundary])

    @property
    def pivots(self) -> slice:
        """Those that it eliminates."""
        return slice(self.start, self.stop)

    @cached_property
    def first(self) -> int:
        """The first variable of any front below this one."""
        return min((child.first for child in self.children), default=self.start)


def dissect(graph: Sparse, nodes: IntArray, fronts: list[Front]) -> list[Front]:
    """Append the fronts of a graph to `fronts`, children first, and return its roots."""

    def descend(part: IntArray) -> list[Front]:
        if part.size <= _LEAF_NODES:
            fronts.append(Front(nodes[part], []))
            return [fronts[-1]]
        return dissect(graph[part][:, part], nodes[part], fronts)

    count, component = csgraph.connected_components(graph, directed=False)
    if count > 1:
        sizes = np.bincount(component)
        small = sizes <= _LEAF_NODES
        bundle = np.where(
            small, -1 - np.cumsum(np.where(small, sizes, 0)) // _LEAF_NODES, np.arange(count)
        )
        roots = []
        for label in np.unique(bundle):
            part = np.flatnonzero(bundle[component] == label)
            if label < 0:  # Small components are bundled into one leaf.
                fronts.append(Front(nodes[part], []))
                roots.append(fronts[-1])
            else:
                roots += descend(part)
        return roots

    far = csgraph.breadth_first_order(graph, 0, return_predecessors=False)[-1]
    depth = csgraph.dijkstra(graph, indices=far, unweighted=True).astype(int)
    widths = np.bincount(depth)
    before = np.cumsum(widths) - widths
    balance = np.minimum(before, nodes.size - before - widths)
    children = []
    separator = np.arange(nodes.size)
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
    fronts.append(Front(nodes[separator], children))
    return [fronts[-1]]


def _before_narrowest(graph: Sparse, first: BoolArray, last: BoolArray) -> BoolArray:
    """Mark what stays joined to the `first` nodes, when the fewest others cut them from the `last`.

    That is a maximum flow, in which each node between is a pipe that carries one unit. On a map the
    cut finds the thinly populated land, and is about half as long as a level of a search.
    """
    between = np.flatnonzero(~first & ~last)
    size = between.size
    rows = graph[between]
    links = rows[:, between].tocoo()
    inlets = np.arange(size)
    fed = np.flatnonzero(rows @ first)
    drained = np.flatnonzero(rows @ last)
    source = 2 * size
    sink = 2 * size + 1
    # Node i has the inlet i and the outlet size + i.
    tails = np.concatenate([inlets, size + links.row, np.full(fed.size, source), size + drained])
    heads = np.concatenate([size + inlets, links.col, fed, np.full(drained.size, sink)])
    capacities = np.where(np.arange(tails.size) < size, 1, size + 1).astype("i4")
    network = sparse.csr_array(
        (capacities, (tails.astype("i4"), heads.astype("i4"))), (sink + 1,) * 2
    )
    residual = network - csgraph.maximum_flow(network, source, sink).flow > 0
    reached = csgraph.breadth_first_order(residual, source, return_predecessors=False)
    result = first.copy()
    result[between[reached[(reached >= size) & (reached < source)] - size]] = True
    return result
