"""The recursion of a NAR with known coefficients."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayesnar.core.gaps import interpolate
from bayesnar.core.regressors import Regressors
from bayesnar.exceptions import InputError
from bayesnar.support.arrays import FloatArray, IntArray, Matrix, Sparse

_LARGEST = 1e150


@dataclass(frozen=True, eq=False)
class Dynamics:
    """Coefficients of shape (regressor, node), or (path, regressor, node) for one set a path."""

    regressors: Regressors
    values: FloatArray

    @property
    def states(self) -> int:
        """The size of the companion matrix."""
        return int(self.values.shape[-1] * self.regressors.order)

    def _lags(self) -> Iterator[tuple[int, FloatArray, Matrix | None]]:
        for k, each in self.regressors.past.items():
            yield each.lag, self.values[..., k, :], each.weights

    def drift(self, periods: IntArray, end: int | None = None) -> FloatArray:
        """Return the given regressors' part of the mean, of shape (period, path, node).

        Their gaps are interpolated, from the values before the period `end` alone.
        """
        values = self.values if self.values.ndim == 3 else self.values[None]
        total = np.zeros((len(periods), len(values), values.shape[-1]))
        for k, each in self.regressors.given.items():
            total += interpolate(each.values[:end])[periods - each.lag, None] * values[:, k]
        return total

    def run(
        self,
        start: FloatArray,
        shocks: FloatArray,
        revise: Callable[[int, FloatArray], FloatArray] | None = None,
    ) -> FloatArray:
        """Continue `start` through `shocks`, of shape (time, path, node), which hold the drift.

        The result begins with `start`, of shape (period, node) or (period, path, node). `revise`
        may replace each new cross-section before it is used.
        """
        first = len(start)
        path = np.empty((first + len(shocks), *shocks.shape[1:]))
        path[:first], path[first:] = start if start.ndim == 3 else start[:, None], shocks
        lags = [(lag, each, mix if mix is None else mix.T) for lag, each, mix in self._lags()]
        with np.errstate(over="ignore", invalid="ignore"):
            for now in range(first, len(path)):
                current = path[now]
                for lag, weight, mix in lags:
                    current += weight * (path[now - lag] if mix is None else path[now - lag] @ mix)
                if revise is not None:
                    path[now] = revise(now - first, current)
        if not np.abs(path[-1:]).max(initial=0.0) < _LARGEST:
            raise InputError(
                "The simulation overflowed, because the process is not stable. Check .stability(); "
                "difference the data, pool, or use a ridge."
            )
        return path

    def transitions(self) -> list[Sparse]:
        """Return G_l = A_l + Σ B_l W for each lag."""
        nodes = self.values.shape[-1]
        result = [sparse.csr_array((nodes, nodes)) for _ in range(self.regressors.order)]
        for lag, weight, mix in self._lags():
            scaled = sparse.diags_array(weight)
            result[lag - 1] += scaled if mix is None else scaled @ sparse.csr_array(mix)
        return result

    def companion(self) -> FloatArray:
        """Return the dense companion matrix."""
        nodes = self.values.shape[-1]
        matrix = np.eye(max(self.states, nodes), k=-nodes)
        for lag, weight, mix in self._lags():
            mix = np.eye(nodes) if mix is None else mix.toarray() if sparse.issparse(mix) else mix
            matrix[:nodes, (lag - 1) * nodes : lag * nodes] += weight[:, None] * mix
        return matrix

    def responses(self, impact: FloatArray, steps: int) -> FloatArray:
        """Return Ψ_h @ impact for h from 0 to `steps`, of shape (step, node, impulse)."""
        shocks = np.zeros((steps + 1, *impact.T.shape))
        shocks[0] = impact.T
        start = np.zeros((self.regressors.order, len(impact)))
        return self.run(start, shocks)[len(start) :].transpose(0, 2, 1)
