"""The inverse of a sparse matrix, a few neighbouring columns at a time, as far as they reach.

Such columns fade with distance on the graph, so a solve walks down the tree of fronts only while
something is left of them. If they never fade it reaches every row, and only the time differs.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesnar.core.linalg.nested_dissection import Front
from bayesnar.support.arrays import FloatArray, IntArray, Sparse
from bayesnar.support.resources import one_thread

_WIDTH = 128
"""The columns in a patch."""
_PROBES = 4
_FADED = 3e-6
"""Smaller entries are dropped, for a unit diagonal. Standard errors keep about five digits."""


@dataclass(frozen=True, eq=False)
class Patches:
    """D⁻¹, where D is a factorised matrix without its last front, which is that of the pooled.

    The fronts hold the variables in this `order`. In it, `node_of` says whose each is, and `scale`
    is the root of the diagonal.
    """

    fronts: list[Front]
    order: IntArray
    node_of: IntArray
    scale: FloatArray

    @cached_property
    def _blocks(self) -> dict[Front, tuple[FloatArray, FloatArray]]:
        """Each front's inverse, and how its variables follow those of its boundary."""
        pooled = self.fronts[-1].start
        return {
            f: (f.inverse.T @ f.inverse, -f.inverse.T @ f.below * (f.boundary < pooled))
            for f in self.fronts[:-1]
        }

    def _forward(self, fronts: list[Front], values: FloatArray) -> None:
        for front in fronts:
            inverse, follow = self._blocks[front]
            values[front.boundary] += follow.T @ values[front.pivots]
            values[front.pivots] = inverse @ values[front.pivots]

    def _backward(self, front: Front, values: FloatArray) -> None:
        values[front.pivots] += self._blocks[front][1] @ values[front.boundary]

    def _solve(self, fed: list[Front], values: FloatArray) -> tuple[list[Front], FloatArray]:
        """Overwrite columns that are zero outside some fronts, given with all those above them.

        Return the fronts that the result reaches, children first, and the size of each row.
        """
        self._forward(fed, values)
        reached = []
        pending = list(self.fronts[-1].children)
        sizes = np.zeros(len(values))
        while pending:
            front = pending.pop()
            if front in fed or sizes[front.boundary].max(initial=0.0) > _FADED:
                self._backward(front, values)
                sizes[front.pivots] = (
                    np.abs(values[front.pivots]).max(axis=1) * self.scale[front.pivots]
                )
                reached.append(front)
                pending += front.children
        return reached[::-1], sizes

    def _whole_nodes(self, sizes: FloatArray) -> IntArray:
        """Return all variables of the nodes at which any has not faded. A mixes them."""
        return np.flatnonzero(np.isin(self.node_of, self.node_of[sizes > _FADED]))

    @one_thread()
    def sandwiched(
        self, middle: Callable[[IntArray, IntArray], FloatArray], transform: Sparse
    ) -> FloatArray:
        """Return diag(A D⁻¹ V D⁻¹ A'), for a symmetric V whose blocks `middle` gives.

        It is the sum, over patches J, of the rows of (A D⁻¹[:, J]) ∘ (A D⁻¹ V[:, J]). The first
        factor fades away from J, so the second needs only the rows k of V for which some
        D⁻¹[i, J] D⁻¹[i, k] has not faded. On a directed network that can hold where D⁻¹[k, J] is
        zero, so those rows are found by a second solve, with random weights that cannot cancel.
        """
        order = self.order
        end = self.fronts[-1].start
        transform = transform[order][:, order]
        result = np.zeros(order.size)
        columns = np.zeros((order.size, _WIDTH))
        solved = np.zeros((order.size, _WIDTH))
        weights = np.random.default_rng(0).standard_normal((order.size, _PROBES))
        weights *= self.scale[:, None]
        for start in range(0, end, _WIDTH):
            patch = np.arange(start, min(start + _WIDTH, end))
            columns[patch, patch - start] = self.scale[patch]
            above = [f for f in self.fronts[:-1] if f.first <= patch[-1] and f.stop > start]
            reached, sizes = self._solve(above, columns)
            wider, wider_sizes = self._solve(reached, weights * sizes[:, None])
            near = self._whole_nodes(sizes)
            rows = self._whole_nodes(np.maximum(sizes, wider_sizes))
            # V is symmetric, so earlier rows count twice, and later ones not at all.
            rows = rows[rows <= patch[-1]]
            block = middle(order[rows], order[patch]) / self.scale[patch]
            solved[rows, : patch.size] = block * np.where(rows < start, 2.0, 1.0)[:, None]
            self._forward([front for front in wider if front.first <= patch[-1]], solved)
            for front in reached[::-1]:
                self._backward(front, solved)
            mixing = transform[near]
            result[order[near]] += np.einsum("ij,ij->i", mixing @ columns, mixing @ solved)
            for front in wider:
                columns[front.pivots] = 0.0
                solved[front.pivots] = 0.0
        return result
