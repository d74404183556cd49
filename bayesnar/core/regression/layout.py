"""Which free coefficient each node uses for each regressor."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from bayesnar.support.arrays import BoolArray, FloatArray, IntArray, Sparse


@dataclass(frozen=True, eq=False)
class Layout:
    """Pooling as the restriction β = Rθ.

    `index[k, i]` is the free coefficient of regressor k at node i, or -1 where there is none.
    """

    blocks: tuple[str, ...]
    levels: tuple[str, ...]
    index: IntArray

    @classmethod
    def build(
        cls,
        blocks: tuple[str, ...],
        pooling: dict[str, str],
        groups: IntArray | None,
        active: BoolArray,
    ) -> "Layout":
        """Number the coefficients. `active[k, i]` says that node i has regressor k at all."""
        levels = tuple(pooling[block] for block in blocks)
        nodes = active.shape[1]
        index = np.full(active.shape, -1)
        used = 0
        units = {"node": np.arange(nodes), "group": groups, "shared": np.zeros(nodes, int)}
        for k, level in enumerate(levels):
            unit = units[level]
            assert unit is not None
            present = np.bincount(unit, active[k]) > 0
            index[k] = np.where(present, used + np.cumsum(present) - 1, -1)[unit]
            used += int(present.sum())
        return cls(blocks, levels, index)

    @property
    def nodes(self) -> int:
        """The number of nodes."""
        return self.index.shape[1]

    @cached_property
    def size(self) -> int:
        """The number of free coefficients."""
        return int(self.index.max(initial=-1)) + 1

    @cached_property
    def regressor_of(self) -> IntArray:
        """The regressor of each free coefficient."""
        return self._first_use // self.nodes

    @cached_property
    def node_of(self) -> IntArray:
        """The node of each free coefficient, or -1 for a pooled one."""
        is_by_node = np.array([level == "node" for level in self.levels])[self.regressor_of]
        return np.where(is_by_node, self._first_use % self.nodes, -1)

    @cached_property
    def _first_use(self) -> IntArray:
        values, first = np.unique(self.index, return_index=True)
        return first[values >= 0]

    def rows(self, block: str) -> list[int]:
        """Return the regressors of one block."""
        return [k for k, name in enumerate(self.blocks) if name == block]

    def members(self, block: str) -> IntArray:
        """Return the free coefficients of one block."""
        return np.flatnonzero(np.isin(self.regressor_of, self.rows(block)))

    @cached_property
    def spans(self) -> list[slice]:
        """The free coefficients of each regressor."""
        ends = np.searchsorted(self.regressor_of, np.arange(len(self.blocks) + 1)).tolist()
        return [slice(*pair) for pair in pairwise(ends)]

    @cached_property
    def restrictions(self) -> list[Sparse | None]:
        """For each regressor, R' of shape (free, node); None where every node has its own."""
        result: list[Sparse | None] = []
        for row, span, level in zip(self.index, self.spans, self.levels, strict=True):
            used = np.flatnonzero(row >= 0)
            entries = (np.ones(used.size), (row[used] - span.start, used))
            plain = level == "node" and used.size == self.nodes
            shape = (span.stop - span.start, self.nodes)
            result.append(None if plain else sparse.csr_array(entries, shape=shape))
        return result

    def pool(self, k: int, values: FloatArray) -> FloatArray:
        """Sum a last axis over nodes into one over the regressor's free coefficients."""
        restriction = self.restrictions[k]
        if restriction is None:
            return values
        if self.levels[k] == "shared" and restriction.shape[0]:
            return values.sum(axis=-1, keepdims=True)
        return np.asarray((restriction @ values.T).T)

    def broadcast(self, free: FloatArray, absent: float = 0.0) -> FloatArray:
        """Turn coefficients of shape (..., free) into (..., regressor, node)."""
        padding = np.full((*free.shape[:-1], 1), absent)
        return np.concatenate([free, padding], axis=-1)[..., self.index]

    def gather(self, values: FloatArray) -> FloatArray:
        """Turn pooled coefficients of shape (regressor, node) into (free,)."""
        return values.ravel()[self._first_use]
