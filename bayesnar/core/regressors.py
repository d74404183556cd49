"""The two kinds of regressor that every term is made of, and a model's list of them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesnar.core.products import times
from bayesnar.support.arrays import BoolArray, FloatArray, IntArray, Matrix, Sparse

_DENSE_NODES = 300


@dataclass(frozen=True, eq=False)
class Past:
    """A regressor made of the series itself: `weights` times y, `lag` periods earlier.

    `weights` is a `Network`, or a square matrix without negative entries whose row i mixes the
    nodes for node i's equation. Without it, each node gets its own past.
    """

    lag: int = 1
    weights: Any = None


@dataclass(frozen=True, eq=False)
class Given:
    """A regressor that does not depend on the series: `values`, `lag` periods earlier.

    The values must broadcast to (time, node). An equation in which they are NaN is dropped.
    """

    values: Any
    lag: int = 0


@dataclass(frozen=True, eq=False)
class Regressors:
    """A model's regressors, with the block of each. If `constant`, the last is all ones."""

    each: tuple[Past | Given, ...]
    blocks: tuple[str, ...]
    constant: bool

    def __len__(self) -> int:
        return len(self.each)

    @cached_property
    def past(self) -> dict[int, Past]:
        """Those that are lags of the series, by position."""
        return {k: each for k, each in enumerate(self.each) if isinstance(each, Past)}

    @cached_property
    def given(self) -> dict[int, Given]:
        """The others, by position."""
        return {k: each for k, each in enumerate(self.each) if isinstance(each, Given)}

    @property
    def constant_block(self) -> str:
        """The block of the constant; empty if there is none."""
        return self.blocks[-1] if self.constant else ""

    @cached_property
    def order(self) -> int:
        """The longest lag of the series."""
        return max((each.lag for each in self.past.values()), default=0)

    @property
    def presample(self) -> int:
        """The number of periods lost to lagging."""
        return max((each.lag for each in self.each), default=0)

    def reach(self, nodes: int) -> FloatArray:
        """Return each node's sum of weights, of shape (regressor, node); 1 where there are none."""
        result = np.ones((len(self), nodes))
        for k, each in self.past.items():
            if each.weights is not None:
                result[k] = each.weights.sum(axis=1)
        return result

    def along(
        self,
        y: FloatArray,
        level: FloatArray,
        periods: IntArray,
        which: Iterable[int] | None = None,
    ) -> Iterator[FloatArray]:
        """Yield a new (period, node) array for each regressor, with NaN where it is missing."""
        means: dict[int, FloatArray] = {}
        # Only the stretch that the periods reach back to is averaged over neighbours.
        first, last = (max(periods[0] - self.order, 0), periods[-1]) if periods.size else (0, 0)
        for each in self.each if which is None else (self.each[k] for k in which):
            if isinstance(each, Given) or each.weights is None:
                source, start = each.values if isinstance(each, Given) else y, 0
            else:
                if (key := id(each.weights)) not in means:
                    own = level if self.constant else None
                    means[key] = neighbour_mean(y[first:last], each.weights, own)
                source, start = means[key], first
            yield np.ascontiguousarray(source[periods - each.lag - start])

    def usable(self, y: FloatArray) -> BoolArray:
        """Mark the equations whose response, own lags and given regressors are all there."""
        start, end = self.presample, len(y)
        used = np.zeros(y.shape, dtype=bool)
        if end > start:
            used[start:] = ~np.isnan(y[start:])
            for each in self.each[: len(self) - self.constant]:
                if isinstance(each, Given) or each.weights is None:
                    source = each.values if isinstance(each, Given) else y
                    used[start:] &= ~np.isnan(source[start - each.lag : end - each.lag])
        return used


def fastest_form(weights: Sparse) -> Matrix:
    """Return the weights dense where that multiplies faster."""
    nodes = weights.shape[0]
    return weights.toarray() if nodes <= _DENSE_NODES or weights.nnz > nodes**2 / 10 else weights


def node_means(y: FloatArray) -> FloatArray:
    """Return each node's observed mean, or 0 for a node never observed."""
    seen = ~np.isnan(y)
    return np.asarray(y.sum(axis=0, where=seen) / np.maximum(seen.sum(axis=0), 1))


def neighbour_mean(y: FloatArray, weights: Matrix, level: FloatArray | None) -> FloatArray:
    """Return W y, leaving out missing neighbours and scaling the other weights back up.

    With `level`, that is done to the deviations from it.
    """
    seen = ~np.isnan(y)
    if seen.all():
        return times(y, weights.T)
    level = np.zeros(y.shape[1]) if level is None else level
    present = times(seen.astype(float), weights.T)
    total = times(np.where(seen, y - level, 0.0), weights.T) * weights.sum(axis=1)
    scaled = np.divide(total, present, out=np.zeros(y.shape), where=present > 0)
    return np.asarray(weights @ level + scaled)
