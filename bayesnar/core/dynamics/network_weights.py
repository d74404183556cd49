"""How a regressor mixes the nodes: by one network, by one that changes, or all alike."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from bayesnar.core.linalg.products import times
from bayesnar.support.arrays import FloatArray, IntArray, Matrix, Sparse

_DENSE_NODES = 300
"""Up to this many nodes, a dense product is faster than a sparse one."""


class Mixer(ABC):
    """Weights W, whose row i mixes the nodes for node i's equation."""

    @abstractmethod
    def over(self, y: FloatArray, first: int = 0) -> FloatArray:
        """Return W y for (time, node) values that begin in the period `first`."""

    @abstractmethod
    def at(self, rows: FloatArray, period: int | None) -> FloatArray:
        """Return W times each row, all of one period; None stands for the last."""

    @property
    @abstractmethod
    def reach(self) -> FloatArray:
        """Each node's sum of weights; the largest, if they change."""

    @property
    @abstractmethod
    def factors(self) -> tuple[Matrix, Sparse | None]:
        """(L, R) such that the last period's W is LR, or L alone."""

    def matrix(self, period: int | None) -> Sparse:
        """Return one period's W."""
        left, right = self.factors
        return sparse.csr_array(left if right is None else left @ right)

    def epochs(self, periods: IntArray) -> IntArray:
        """Return a number for each period, which is the same where W is."""
        return np.zeros(len(periods), dtype=int)

    def mean(self, y: FloatArray, level: FloatArray | None, first: int = 0) -> FloatArray:
        """Return W y, leaving out missing neighbours and scaling the other weights back up.

        With `level`, that is done to the deviations from it.
        """
        seen = ~np.isnan(y)
        if seen.all():
            return self.over(y, first)
        level = np.zeros(y.shape[1]) if level is None else level
        present = self.over(seen.astype(float), first)
        total = self.over(np.where(seen, y - level, 0.0), first)
        total *= self._of_constant(np.ones(y.shape[1]), len(y), first)
        scaled = np.divide(total, present, out=np.zeros(y.shape), where=present > 0)
        return np.asarray(self._of_constant(level, len(y), first) + scaled)

    def _of_constant(self, row: FloatArray, count: int, first: int) -> FloatArray:
        return self.at(row[None], first)


@dataclass(frozen=True, eq=False)
class Fixed(Mixer):
    """One matrix for all periods."""

    weights: Sparse

    @cached_property
    def _transposed(self) -> Matrix:
        """W', dense where that multiplies faster."""
        nodes = self.weights.shape[0]
        dense = nodes <= _DENSE_NODES or self.weights.nnz > nodes**2 / 10
        return self.weights.toarray().T if dense else self.weights.T

    def over(self, y: FloatArray, first: int = 0) -> FloatArray:
        return times(y, self._transposed)

    def at(self, rows: FloatArray, period: int | None) -> FloatArray:
        return np.asarray(rows @ self._transposed)

    def matrix(self, period: int | None) -> Sparse:
        return self.weights

    @cached_property
    def reach(self) -> FloatArray:
        return np.asarray(self.weights.sum(axis=1))

    @property
    def factors(self) -> tuple[Matrix, None]:
        return self._transposed.T, None


@dataclass(frozen=True, eq=False)
class Selector(Mixer):
    """Node i gets the value of node `sources[i]`, or nothing where that is −1."""

    sources: IntArray

    def over(self, y: FloatArray, first: int = 0) -> FloatArray:
        return np.where(self.sources >= 0, y[:, self.sources], 0.0)

    def at(self, rows: FloatArray, period: int | None) -> FloatArray:
        return self.over(rows)

    @property
    def reach(self) -> FloatArray:
        return (self.sources >= 0).astype(float)

    @cached_property
    def factors(self) -> tuple[Matrix, None]:
        nodes = np.flatnonzero(self.sources >= 0)
        entries = np.ones(nodes.size), (nodes, self.sources[nodes])
        return sparse.csr_array(entries, (self.sources.size,) * 2), None


@dataclass(frozen=True, eq=False)
class Changing(Mixer):
    """Period t has the matrix `each[which[t]]`."""

    each: tuple[Sparse, ...]
    which: IntArray

    def over(self, y: FloatArray, first: int = 0) -> FloatArray:
        result = np.empty(y.shape)
        which = self.which[first : first + len(y)]
        for number in np.unique(which):
            result[which == number] = y[which == number] @ self.each[number].T
        return result

    def at(self, rows: FloatArray, period: int | None) -> FloatArray:
        return np.asarray(rows @ self.matrix(period).T)

    def matrix(self, period: int | None) -> Sparse:
        return self.each[self.which[-1 if period is None else max(period, 0)]]

    def epochs(self, periods: IntArray) -> IntArray:
        return self.which[periods.clip(0)]

    def _of_constant(self, row: FloatArray, count: int, first: int) -> FloatArray:
        return self.over(np.tile(row, (count, 1)), first)

    @cached_property
    def reach(self) -> FloatArray:
        return np.asarray(np.max([self.each[k].sum(axis=1) for k in np.unique(self.which)], axis=0))

    @property
    def factors(self) -> tuple[Matrix, None]:
        return self.each[self.which[-1]], None


@dataclass(frozen=True, eq=False)
class Everyone(Mixer):
    """The mean over all nodes, without its dense matrix."""

    nodes: int

    def over(self, y: FloatArray, first: int = 0) -> FloatArray:
        return np.repeat(y.mean(axis=1, keepdims=True), self.nodes, axis=1)

    def at(self, rows: FloatArray, period: int | None) -> FloatArray:
        return self.over(rows)

    @property
    def reach(self) -> FloatArray:
        return np.ones(self.nodes)

    @property
    def factors(self) -> tuple[Any, Sparse]:
        row = sparse.csr_array(np.ones((1, self.nodes)))
        return row.T, row / self.nodes
