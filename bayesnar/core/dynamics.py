"""The recursion of a NAR with known coefficients."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayesnar.arrays import FloatArray, Matrix, Sparse
from bayesnar.core.layout import Terms
from bayesnar.exceptions import InputError

_LARGEST = 1e150


@dataclass(frozen=True, eq=False)
class Dynamics:
    """Coefficients of shape (term, node), or (path, term, node) for one set a path."""

    terms: Terms
    networks: Sequence[Matrix]
    values: FloatArray

    def block(self, name: str) -> FloatArray:
        """Return the coefficients of one block, of shape (..., term, node)."""
        return self.values[..., self.terms.slices[name], :]

    def drift(self, covariates: FloatArray) -> FloatArray:
        """Return c + Xγ, of shape (time, path, node), from lagged (covariate, time, node) X."""
        gamma, level = self.block("gamma"), self.block("intercept").sum(axis=-2)
        gamma = gamma if gamma.ndim == 3 else gamma[None]
        return np.asarray(np.einsum("ktn,rkn->trn", covariates, gamma) + level)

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
        terms, first = self.terms, len(start)
        path = np.empty((first + len(shocks), *shocks.shape[1:]))
        path[:first], path[first:] = start if start.ndim == 3 else start[:, None], shocks
        own = np.moveaxis(self.block("a"), -2, 0)
        neighbours = np.moveaxis(self.block("b"), -2, 0)
        transposed = [weights.T for weights in self.networks]
        with np.errstate(over="ignore", invalid="ignore"):
            for now in range(first, len(path)):
                current = path[now]
                for lag, weight in enumerate(own, 1):
                    current += weight * path[now - lag]
                for term, weight in enumerate(neighbours):
                    lag, network = divmod(term, terms.networks)
                    current += weight * (path[now - lag - 1] @ transposed[network])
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
        result = [sparse.csr_array((nodes, nodes)) for _ in range(self.terms.order)]
        for lag, own in enumerate(self.block("a")):
            result[lag] = result[lag] + sparse.diags_array(own)
        for term, weight in enumerate(self.block("b")):
            lag, network = divmod(term, self.terms.networks)
            scaled = sparse.diags_array(weight) @ sparse.csr_array(self.networks[network])
            result[lag] = result[lag] + scaled
        return result

    def companion(self) -> FloatArray:
        """Return the dense companion matrix."""
        nodes = self.values.shape[-1]
        matrix = np.eye(nodes * max(self.terms.order, 1), k=-nodes)
        for lag, own in enumerate(self.block("a")):
            matrix[np.arange(nodes), lag * nodes + np.arange(nodes)] = own
        for term, weight in enumerate(self.block("b")):
            lag, network = divmod(term, self.terms.networks)
            weights = self.networks[network]
            weights = weights.toarray() if sparse.issparse(weights) else weights
            matrix[:nodes, lag * nodes : (lag + 1) * nodes] += weight[:, None] * weights
        return matrix

    def responses(self, impact: FloatArray, steps: int) -> FloatArray:
        """Return Ψ_h @ impact for h from 0 to `steps`, of shape (step, node, impulse)."""
        shocks = np.zeros((steps + 1, *impact.T.shape))
        shocks[0] = impact.T
        start = np.zeros((self.terms.order, len(impact)))
        return self.run(start, shocks)[len(start) :].transpose(0, 2, 1)
