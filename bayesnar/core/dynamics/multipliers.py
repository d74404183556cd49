"""Direct, indirect and total effects: the diagonal and the sums of the multiplier matrix.

Raising a covariate by 1 at node j moves node i by entry (i, j) of M = (I − Σ lag weights)⁻¹ C,
where C holds the covariate's coefficients (LeSage and Pace 2009). In the short run, only the
same-period weights count. In the long run all lags do, and a fading mean is the series itself.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from bayesnar.core.dynamics.diagonal_probing import EXACT_NODES, Probes
from bayesnar.core.dynamics.recursion import Dynamics
from bayesnar.core.dynamics.regressors import Channel, Regressors
from bayesnar.core.dynamics.stability import is_stable
from bayesnar.core.linalg.sparse_lu import sparse_lu
from bayesnar.support.arrays import FloatArray, Matrix

KINDS = "direct", "indirect", "total", "outward"
HORIZONS = "short", "long"

_PROBES_AT_ONCE = 100


@dataclass(frozen=True, eq=False)
class Multipliers:
    """The effects of some `covariates`, as a function of the coefficients.

    A network that changes is taken as it last was.
    """

    regressors: Regressors
    covariates: list[Any]
    nodes: int

    @cached_property
    def _channels(self) -> list[list[list[int]]]:
        """The regressors of each horizon and covariate. The short run is its shortest lag."""
        every = {
            k: each for k, each in enumerate(self.regressors.each) if isinstance(each, Channel)
        }
        long = [[k for k in every if every[k].covariate == name] for name in self.covariates]
        return [[[k for k in channels if not self._steps[k]] for channels in long], long]

    @cached_property
    def _steps(self) -> dict[int, int]:
        """The step at which each channel begins to act. Its covariate's short run is step 0."""
        every = {k: c for k, c in enumerate(self.regressors.each) if isinstance(c, Channel)}
        result = {}
        for k, each in every.items():
            delays = [other.delay for other in every.values() if other.covariate == each.covariate]
            soonest = min((delay for delay in delays if delay >= 0), default=max(delays))
            result[k] = each.delay - soonest
        return result

    @property
    def first_step(self) -> int:
        """That of a path: below 0 if the covariates have leads."""
        return min(self._steps.values())

    def path(self, values: FloatArray, steps: int, by_node: bool) -> FloatArray:
        """Return the effects over (kind, node, covariate, step) of a lasting rise.

        Unless they are wanted `by_node`, only the mean of the first three kinds is right.
        """
        dynamics = Dynamics(self.regressors, values)
        count = steps + 1 - self.first_step
        result = np.zeros((len(KINDS), self.nodes, len(self.covariates), count))
        if not dynamics.settles:
            return result * np.nan
        each_node = Probes(np.arange(self.nodes), np.ones(self.nodes))
        probes = each_node if by_node else self._colouring
        for place, channels in enumerate(self._channels[1]):
            direct, indirect, total, outward = result[:, :, place]
            total[:] = self._responses(dynamics, channels, np.ones((1, self.nodes)), count)[:, 0].T
            for rows in probes.batches(_PROBES_AT_ONCE):
                responses = self._responses(dynamics, channels, rows, count)
                direct += np.einsum("spn,pn->ns", responses, rows)
                outward += (responses.sum(axis=2) @ rows).T
            indirect[:] = total - direct
            outward -= direct
        return result

    def _responses(
        self, dynamics: Dynamics, channels: list[int], rises: FloatArray, count: int
    ) -> FloatArray:
        """Return the (step, rise, node) responses to lasting rises of one covariate."""
        shocks = np.zeros((count, *rises.shape))
        for k in channels:
            shocks[self._steps[k] - self.first_step :] += rises @ self._part(dynamics.values, k).T
        return dynamics.run(np.zeros((self.regressors.order, self.nodes)), shocks)

    @cached_property
    def _weights(self) -> dict[int, tuple[Matrix, Matrix | None]]:
        """Each regressor's W, as L or as the product of L and R: dense on a small network."""
        result: dict[int, tuple[Matrix, Matrix | None]] = {}
        for k, each in enumerate(self.regressors.each):
            mixer = getattr(each, "weights", None)
            if self.nodes <= EXACT_NODES:
                whole = np.eye(self.nodes) if mixer is None else mixer.matrix(None).toarray()
                result[k] = whole, None
            elif mixer is None:
                result[k] = sparse.eye_array(self.nodes, format="csr"), None
            else:
                result[k] = sparse.csr_array(mixer.factors[0]), mixer.factors[1]
        return result

    @cached_property
    def _colouring(self) -> Probes:
        return Probes.of(self.regressors, self.nodes)

    @cached_property
    def _probes(self) -> list[FloatArray]:
        return [each.T for each in self._colouring.batches(_PROBES_AT_ONCE)]

    def __call__(self, values: FloatArray) -> FloatArray:
        """Return the effects over (kind, node, covariate, horizon), from (regressor, node) values.

        They are NaN at a horizon that the process does not have.
        """
        dynamics = Dynamics(self.regressors, values)
        regressors = self.regressors
        result = np.full((len(KINDS), self.nodes, len(self.covariates), len(HORIZONS)), np.nan)
        runs = (dynamics.settles, regressors.same_period), (is_stable(dynamics), regressors.past)
        find = self._dense if self.nodes <= EXACT_NODES else self._sparse
        for horizon, (exists, lags) in enumerate(runs):
            if exists:
                impulses = [self._sum(values, each) for each in self._channels[horizon]]
                direct, received, sent = np.transpose(find(values, list(lags), impulses), (1, 2, 0))
                result[..., horizon] = direct, received - direct, received, sent - direct
        return result

    def _part(self, values: FloatArray, k: int) -> Matrix:
        left = self._weights[k][0]
        return (
            sparse.diags_array(values[k]) @ left
            if sparse.issparse(left)
            else values[k, :, None] * left
        )

    def _sum(self, values: FloatArray, which: list[int]) -> Any:
        return sum(self._part(values, k) for k in which)

    def _dense(self, values: FloatArray, lags: list[int], impulses: list[Matrix]) -> list[Any]:
        inverse = np.linalg.inv(np.eye(self.nodes) - self._sum(values, lags))
        return [
            (
                np.einsum("ij,ji->i", inverse, impulse),
                inverse @ impulse.sum(axis=1),
                inverse.sum(axis=0) @ impulse,
            )
            for impulse in impulses
        ]

    def _sparse(self, values: FloatArray, lags: list[int], impulses: list[Matrix]) -> list[Any]:
        """A dense W = LR, such as the mean over all nodes, gets R y as further unknowns."""
        thin = [k for k in lags if self._weights[k][1] is not None]
        plain = sparse.eye_array(self.nodes) - self._sum(values, [k for k in lags if k not in thin])
        if thin:
            left = sparse.hstack([self._part(values, k) for k in thin])
            right = sparse.vstack([self._weights[k][1] for k in thin])
            plain = sparse.block_array([[plain, -left], [-right, sparse.eye_array(right.shape[0])]])
        lu = sparse_lu(plain, pivoting=True)
        padding = ((0, plain.shape[0] - self.nodes), (0, 0))

        def solve(columns: FloatArray, how: str) -> FloatArray:
            return np.asarray(lu.solve(np.pad(columns, padding), how)[: self.nodes])

        ones = np.ones((self.nodes, 1))
        # The diagonal of the transpose is the same, and needs one solve for all the covariates.
        sums = solve(ones, "T")[:, 0]
        solved = [solve(each, "T") for each in self._probes]
        return [
            (
                sum(
                    (v * (impulse.T @ x)).sum(axis=1)
                    for v, x in zip(self._probes, solved, strict=True)
                ),
                solve(impulse @ ones, "N")[:, 0],
                sums @ impulse,
            )
            for impulse in impulses
        ]
