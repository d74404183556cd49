"""Many regressions on subsets of the same regressors, each fitted before the periods it predicts.

With weights that treat the nodes as independent, all that a fit needs is each node's small matrix
of cross-products. Those are summed once over stretches of time, so a fit's cost is free of T.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from bayesnar.core.linalg.cholesky import SingularError
from bayesnar.support.arrays import FloatArray, IntArray
from bayesnar.support.splits import Split

_TINY = 1e-9
"""Keeps a matrix invertible, and a ratio finite, without moving any estimate that matters."""
_MOST_VARIANCE_INFLATION = 1e7
"""Beyond this, a shared regressor counts as collinear with the others."""
_FIRST_STRENGTH = 0.3
"""Partial pooling starts from a penalty of this share of a node's mean information."""
_MOST_CHANGE = 10.0
"""The factor by which one step may change that penalty."""


@dataclass(frozen=True, eq=False)
class Folds:
    """`data` is (node, time, column), weighted, zero in dropped equations, with the response last.

    A fit may begin at any of the `starts`, and ends at the origin of one of the `splits`.
    """

    data: FloatArray
    starts: tuple[int, ...]
    splits: list[Split]

    @property
    def _ends(self) -> list[int]:
        """Where the fits end. The last takes all periods, and serves to detect collinearity."""
        return [*(split.origin for split in self.splits), self.splits[-1].stop]

    @cached_property
    def _sums(self) -> dict[int, FloatArray]:
        """The cross-products of all periods before each start and end."""
        edges = sorted({*self.starts, *self._ends})
        nodes, _, width = self.data.shape
        sums = {edges[0]: np.zeros((nodes, width, width))}
        for first, last in pairwise(edges):
            part = self.data[:, first:last]
            sums[last] = sums[first] + part.transpose(0, 2, 1) @ part
        return sums

    @cached_property
    def _counts(self) -> IntArray:
        """The number of equations before each period."""
        return np.append(0, self.data.any(axis=2).sum(axis=0).cumsum())

    def coefficients(
        self, columns: list[int], levels: list[str], start: int, steps: int = 5
    ) -> FloatArray:
        """Return (origin, node, column) coefficients, zero outside `columns`.

        A level is "shared", "node" or "partial". The last is a shared mean plus penalised
        departures by node, whose penalty is learned in so many `steps` of the fixed-point
        iteration of partial pooling. Each node's block is eliminated, which leaves the Schur
        complement for the shared coefficients. Collinear regressors raise `SingularError`.
        """
        shared = [k for k, level in zip(columns, levels, strict=True) if level != "node"]
        local = [k for k, level in zip(columns, levels, strict=True) if level != "shared"]
        is_partial = np.array(
            [level == "partial" for level in levels if level != "shared"], dtype=bool
        )
        order = np.array([*local, *shared, -1])
        size = len(local)
        sums = np.array([self._sums[at][:, order[:, None], order] for at in (start, *self._ends)])
        grams = sums[1:] - sums[0]
        counts = self._counts[self._ends] - self._counts[start]
        local_gram = grams[..., :size, :size]
        cross = grams[..., :size, size:]
        shared_gram = grams[..., size:, size:].sum(axis=1)
        information = np.einsum("fnkk->fk", local_gram) / len(self.data) + _TINY
        strengths = information * np.where(is_partial, _FIRST_STRENGTH, _TINY)
        jitter = (
            _TINY * (np.einsum("fkk->fk", shared_gram)[:, :-1, None] + _TINY) * np.eye(len(shared))
        )
        for steps_left in reversed(range(steps if is_partial.any() else 1)):
            inverse = np.linalg.inv(local_gram + strengths[:, None, None] * np.eye(size))
            eliminated = inverse @ cross
            stacked = (len(grams), -1, shared_gram.shape[-1])
            explained = cross.reshape(stacked).transpose(0, 2, 1) @ eliminated.reshape(stacked)
            schur = shared_gram - explained
            covariance = np.linalg.inv(schur[:, :-1, :-1] + jitter)
            means = covariance @ schur[:, :-1, -1:]
            departures = eliminated[..., -1] - (eliminated[..., :-1] @ means[:, None])[..., 0]
            if steps_left:
                from_means = (
                    eliminated[..., :-1] @ covariance[:, None] * eliminated[..., :-1]
                ).sum(axis=(1, 3))
                effective_df = len(self.data) - strengths * (
                    np.einsum("fnkk->fk", inverse) + from_means
                )
                squares = strengths * np.square(departures).sum(axis=1)
                fitted = (schur[:, :-1, -1:] * means).sum(axis=(1, 2)) + squares.sum(axis=1)
                residual_df = np.maximum(counts - len(shared) - effective_df.sum(axis=1), 1)
                variance = np.maximum(schur[:, -1, -1] - fitted, _TINY) / residual_df
                ratio = np.maximum(effective_df, _TINY) / (squares / variance[:, None] + 1)
                ratio = ratio.clip(1 / _MOST_CHANGE, _MOST_CHANGE)
                strengths = strengths * np.where(is_partial, ratio, 1.0)
        variance_inflation = covariance[-1].diagonal() * shared_gram[-1].diagonal()[:-1]
        if shared and variance_inflation.max() > _MOST_VARIANCE_INFLATION:
            raise SingularError(np.array(shared))
        result = np.zeros((len(grams), len(self.data), self.data.shape[2]))
        result[..., local] = departures
        result[..., shared] += means.transpose(0, 2, 1)
        return result

    def residuals(self, coefficients: FloatArray, periods: slice) -> FloatArray:
        """Return weighted (time, node) errors, for one origin's coefficients."""
        part = self.data[:, periods]
        return np.asarray(part[..., -1] - (part @ coefficients[..., None])[..., 0]).T
