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

_TINY = 1e-9
_COLLINEAR = 1e-7
_FIRST_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class Folds:
    """`data` is (node, time, column), weighted, zero in dropped equations, with the response last.

    Fold f is fitted up to `origins[f]` and predicts up to the next; the last origin is the end. A
    fit may begin at any of the `starts`.
    """

    data: FloatArray
    starts: tuple[int, ...]
    origins: tuple[int, ...]

    @cached_property
    def _sums(self) -> dict[int, FloatArray]:
        """The cross-products of all periods before each start and origin."""
        edges = sorted({*self.starts, *self.origins})
        sums = {edges[0]: np.zeros((len(self.data), *self.data.shape[2:] * 2))}
        for first, last in pairwise(edges):
            part = self.data[:, first:last]
            sums[last] = sums[first] + part.transpose(0, 2, 1) @ part
        return sums

    @cached_property
    def _counts(self) -> IntArray:
        return np.append(0, self.data.any(axis=2).sum(axis=0).cumsum())

    def coefficients(
        self, columns: list[int], levels: list[str], start: int, steps: int = 5
    ) -> FloatArray:
        """Return (origin, node, column) coefficients, zero outside `columns`.

        A level is "shared", "node" or "partial". The last learns its pull in so many `steps` of
        the iteration in `shrinkage`. Regressors that are collinear raise `SingularError`.
        """
        shared = [k for k, level in zip(columns, levels, strict=True) if level != "node"]
        local = [k for k, level in zip(columns, levels, strict=True) if level != "shared"]
        pulled = np.array([level == "partial" for level in levels if level != "shared"], dtype=bool)
        order = np.array([*local, *shared, -1])
        size = len(local)
        sums = np.array([self._sums[at][:, order[:, None], order] for at in (start, *self.origins)])
        grams = sums[1:] - sums[0]
        counts = self._counts[list(self.origins)] - self._counts[start]
        own = grams[..., :size, :size]
        cross = grams[..., :size, size:]
        total = grams[..., size:, size:].sum(axis=1)
        information = np.einsum("fnkk->fk", own) / len(self.data) + _TINY
        strengths = information * np.where(pulled, _FIRST_SHARE, _TINY)
        floor = _TINY * (np.einsum("fkk->fk", total)[:, :-1, None] + _TINY) * np.eye(len(shared))
        for left in reversed(range(steps if pulled.any() else 1)):
            inverse = np.linalg.inv(own + strengths[:, None, None] * np.eye(size))
            gains = inverse @ cross
            flat = (each.reshape(len(grams), -1, total.shape[-1]) for each in (cross, gains))
            reduced = total - next(flat).transpose(0, 2, 1) @ next(flat)
            covariance = np.linalg.inv(reduced[:, :-1, :-1] + floor)
            means = covariance @ reduced[:, :-1, -1:]
            departures = gains[..., -1] - (gains[..., :-1] @ means[:, None])[..., 0]
            if left:
                carried = (gains[..., :-1] @ covariance[:, None] * gains[..., :-1]).sum(axis=(1, 3))
                freedom = len(self.data) - strengths * (np.einsum("fnkk->fk", inverse) + carried)
                squares = strengths * np.square(departures).sum(axis=1)
                fitted = (reduced[:, :-1, -1:] * means).sum(axis=(1, 2)) + squares.sum(axis=1)
                spare = np.maximum(counts - len(shared) - freedom.sum(axis=1), 1)
                variance = np.maximum(reduced[:, -1, -1] - fitted, _TINY) / spare
                ratio = np.maximum(freedom, _TINY) / (squares / variance[:, None] + 1)
                strengths = strengths * np.where(pulled, ratio.clip(0.1, 10), 1.0)
        if (
            shared
            and (covariance[-1].diagonal() * total[-1].diagonal()[:-1]).max() > 1 / _COLLINEAR
        ):
            raise SingularError(np.array(shared))
        result = np.zeros((len(grams), len(self.data), self.data.shape[2]))
        result[..., local] = departures
        result[..., shared] += means.transpose(0, 2, 1)
        return result

    def residuals(self, coefficients: FloatArray, periods: slice) -> FloatArray:
        """Return weighted (time, node) errors, for one origin's coefficients."""
        part = self.data[:, periods]
        return np.asarray(part[..., -1] - (part @ coefficients[..., None])[..., 0]).T

    def errors(self, coefficients: FloatArray) -> FloatArray:
        """Return the errors of all periods from the first origin on, each from its own fold."""
        folds = zip(coefficients, pairwise(self.origins), strict=False)
        return np.vstack([self.residuals(each, slice(*ends)) for each, ends in folds])
