"""Which regressors a model has, and which free coefficient each node's term uses."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from bayesnar.arrays import BoolArray, FloatArray, IntArray, Sparse

BLOCKS = ("a", "b", "gamma", "intercept")


@dataclass(frozen=True)
class Terms:
    """The regressors in their fixed order: own lags, network lags, covariates, intercept.

    Network terms run over lags first and networks within each lag.
    """

    own_lags: int
    network_lags: int
    networks: int
    covariates: int
    intercept: bool
    exog_lag: int = 1

    @cached_property
    def slices(self) -> dict[str, slice]:
        """The terms of each block."""
        sizes = [self.own_lags, self.network_lags * self.networks, self.covariates, self.intercept]
        ends = np.cumsum(sizes).tolist()
        return {
            block: slice(end - size, end)
            for block, size, end in zip(BLOCKS, sizes, ends, strict=True)
        }

    @cached_property
    def blocks(self) -> list[str]:
        """The block of each term."""
        return [block for block, part in self.slices.items() for _ in range(part.start, part.stop)]

    @property
    def count(self) -> int:
        """The number of terms."""
        return len(self.blocks)

    @property
    def dynamic(self) -> int:
        """The number of leading terms that are lags of the series."""
        return self.slices["b"].stop

    @property
    def order(self) -> int:
        """The longest lag of the series."""
        return max(self.own_lags, self.network_lags)

    @property
    def presample(self) -> int:
        """The number of periods lost to lagging."""
        return max(self.order, self.exog_lag if self.covariates else 0)


@dataclass(frozen=True, eq=False)
class Layout:
    """Pooling as the restriction β = Rθ.

    `index[k, i]` is the free coefficient of term k at node i, or -1 where there is none.
    """

    terms: Terms
    levels: tuple[str, ...]
    index: IntArray

    @classmethod
    def build(
        cls, terms: Terms, pooling: dict[str, str], groups: IntArray | None, linked: BoolArray
    ) -> "Layout":
        """Number the coefficients. `linked[r, i]` says that node i has neighbours in network r."""
        nodes = linked.shape[1]
        levels = tuple(pooling[block] for block in terms.blocks)
        index, used = np.full((terms.count, nodes), -1), 0
        units = {"node": np.arange(nodes), "group": groups, "shared": np.zeros(nodes, int)}
        for term, level in enumerate(levels):
            unit = units[level]
            assert unit is not None
            active = np.ones(nodes, dtype=bool)
            if terms.blocks[term] == "b":
                active = linked[(term - terms.own_lags) % terms.networks]
            present = np.bincount(unit, active) > 0
            index[term] = np.where(present, used + np.cumsum(present) - 1, -1)[unit]
            used += int(present.sum())
        return cls(terms, levels, index)

    @property
    def nodes(self) -> int:
        """The number of nodes."""
        return self.index.shape[1]

    @cached_property
    def size(self) -> int:
        """The number of free coefficients."""
        return int(self.index.max(initial=-1)) + 1

    @cached_property
    def term_of(self) -> IntArray:
        """The term of each free coefficient."""
        return self._first_use // self.nodes

    @cached_property
    def node_of(self) -> IntArray:
        """The node of each free coefficient, or -1 for a pooled one."""
        own = np.array([level == "node" for level in self.levels])[self.term_of]
        return np.where(own, self._first_use % self.nodes, -1)

    @cached_property
    def _first_use(self) -> IntArray:
        values, first = np.unique(self.index, return_index=True)
        return first[values >= 0]

    def members(self, block: str) -> IntArray:
        """Return the free coefficients of one block."""
        part = self.terms.slices[block]
        return np.flatnonzero((self.term_of >= part.start) & (self.term_of < part.stop))

    @cached_property
    def spans(self) -> list[slice]:
        """The free coefficients of each term."""
        ends = np.searchsorted(self.term_of, np.arange(self.terms.count + 1)).tolist()
        return [slice(*pair) for pair in pairwise(ends)]

    @cached_property
    def restrictions(self) -> list[Sparse | None]:
        """For each term, R' of shape (free, node); None where every node has its own."""
        result: list[Sparse | None] = []
        for row, span, level in zip(self.index, self.spans, self.levels, strict=True):
            used = np.flatnonzero(row >= 0)
            entries = (np.ones(used.size), (row[used] - span.start, used))
            plain = level == "node" and used.size == self.nodes
            shape = (span.stop - span.start, self.nodes)
            result.append(None if plain else sparse.csr_array(entries, shape=shape))
        return result

    def pool(self, term: int, values: FloatArray) -> FloatArray:
        """Sum a last axis over nodes into one over the term's free coefficients."""
        restriction = self.restrictions[term]
        if restriction is None:
            return values
        if self.levels[term] == "shared" and restriction.shape[0]:
            return values.sum(axis=-1, keepdims=True)
        return np.asarray((restriction @ values.T).T)

    def spread(self, free: FloatArray, absent: float = 0.0) -> FloatArray:
        """Turn coefficients of shape (..., free) into (..., term, node)."""
        padding = np.full((*free.shape[:-1], 1), absent)
        return np.concatenate([free, padding], axis=-1)[..., self.index]

    def gather(self, values: FloatArray) -> FloatArray:
        """Turn pooled coefficients of shape (term, node) into (free,)."""
        return values.ravel()[self._first_use]
