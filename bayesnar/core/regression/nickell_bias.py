"""The bias that a node's own intercept causes when the periods are few (Nickell 1981).

The intercept takes out the mean of a node's errors, and that mean holds errors which the lags have
already seen. So the score of each lag has an expectation below zero, which the coefficients alone
determine. Adding it back removes the bias (Dhaene and Jochmans 2016). Any other given regressor
with a coefficient for each node, such as a trend, does the same, and is allowed for too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, sparse

from bayesnar.core.dynamics.diagonal_probing import Probes
from bayesnar.core.dynamics.recursion import Dynamics
from bayesnar.core.dynamics.regressors import faded
from bayesnar.core.dynamics.stability import row_sum_bound
from bayesnar.core.regression.design import Design
from bayesnar.core.regression.likelihood_terms import LikelihoodTerm
from bayesnar.support.arrays import FloatArray, Sparse

_FIRST_STEPS = 48
_NEGLIGIBLE = 1e-5
"""An impulse response is followed until it falls below this share of its impact."""
_EXPLOSIVE = 2.0
_LARGEST_RESPONSE = 1e100
"""Where the lag weights sum to more than the first, a response is not followed past the second."""
_CELLS_AT_ONCE = 500_000
_STEP = 1e-4
"""Of a forward difference in a coefficient."""

Impact = Callable[[FloatArray], FloatArray]
"""Multiplies each row by ΣΩ, for the weights Ω: under GLS it changes nothing."""


@dataclass(frozen=True, eq=False)
class NickellBias:
    """`overlaps[d, i]` sums the entries of node i's hat matrix that lie d periods apart."""

    design: Design
    overlaps: FloatArray

    @classmethod
    def of(cls, design: Design, shrunken: list[int]) -> "NickellBias":
        """Find the overlaps of the given regressors by node, apart from `shrunken` ones."""
        layout = design.layout
        periods = design.periods - design.periods[0]
        by_node = [
            k for k in design.regressors.given if layout.levels[k] == "node" and k not in shrunken
        ]
        basis: list[FloatArray] = []
        size = int(periods[-1]) + 1
        overlaps = np.zeros((size, layout.nodes))
        for k in by_node:
            column = np.zeros((size, layout.nodes))
            column[periods] = design.fields[k]
            before = np.linalg.norm(column, axis=0)
            for earlier in basis:
                column -= earlier * np.einsum("tn,tn->n", earlier, column)
            length = np.linalg.norm(column, axis=0)
            basis.append(column / np.where(length > 1e-8 * before, length, np.inf))
            power = np.abs(fft.rfft(basis[-1], 2 * size, axis=0)) ** 2
            overlaps += fft.irfft(power, 2 * size, axis=0)[:size]
        return cls(design, overlaps)

    @cached_property
    def kept(self) -> float:
        """The share of the errors' variance that those regressors leave in the residuals."""
        return float(1 - self.overlaps[0].sum() / self.design.gaps.nobs)

    @cached_property
    def _probes(self) -> Probes:
        return Probes.of(self.design.regressors, self.design.layout.nodes)

    def shortfall(self, coefficients: FloatArray, impact: Impact) -> FloatArray:
        """Return minus the expected score of each free coefficient."""
        layout = self.design.layout
        by_node = self._by_node(layout.broadcast(coefficients), impact)
        return np.concatenate([layout.pool(k, row) for k, row in enumerate(by_node)])

    def slopes(self, coefficients: FloatArray, impact: Impact) -> Sparse:
        """Return the derivative of `shortfall`, as if each node's followed its own coefficients.

        That is exact for shared coefficients, and keeps the matrix as sparse as the fit's.
        """
        layout = self.design.layout
        past = list(self.design.regressors.past)
        values = layout.broadcast(coefficients)
        result = sparse.csr_array((layout.size,) * 2)
        before = self._by_node(values, impact)[past]
        for k in past:
            moved = values.copy()
            moved[k] += _STEP
            change = (self._by_node(moved, impact)[past] - before) / _STEP
            rows = layout.index[past]
            columns = np.broadcast_to(layout.index[k], change.shape)
            there = (rows >= 0) & (columns >= 0)
            result += sparse.csr_array((change[there], (rows[there], columns[there])), result.shape)
        return (result + result.T) / 2

    def _by_node(self, values: FloatArray, impact: Impact) -> FloatArray:
        """Sum each regressor's response to its own node's error, d periods on, times the overlap.

        Beyond a unit root the sum would explode, so it stops at what a unit root gives.
        """
        dynamics = Dynamics(self.design.regressors, values)
        growth = row_sum_bound(dynamics)
        longest = len(self.overlaps)
        if growth > _EXPLOSIVE:
            longest = min(longest, 2 + int(np.log(_LARGEST_RESPONSE) / np.log(growth)))
        steps = _FIRST_STEPS
        while True:
            steps = min(steps, longest)
            responses, unit = self._impulse_responses(dynamics, impact, steps)
            last = np.abs(responses[:, -max(dynamics.regressors.order, 4) :]).max()
            if steps == longest or last <= _NEGLIGIBLE * np.abs(unit).max():
                break
            steps *= 4
        most = np.abs(self.overlaps).sum(axis=0) * np.abs(unit)
        limit = most * dynamics.regressors.reach(len(unit))
        return np.asarray(
            np.einsum("kdn,dn->kn", responses, self.overlaps[:steps]).clip(-limit, limit)
        )

    def _impulse_responses(
        self, dynamics: Dynamics, impact: Impact, steps: int
    ) -> tuple[FloatArray, ...]:
        """Return those responses over (regressor, d, node), and that of y itself at d = 0."""
        regressors = dynamics.regressors
        nodes = dynamics.values.shape[-1]
        result = np.zeros((len(regressors), steps, nodes))
        unit = np.zeros(nodes)
        for rows in self._probes.batches(max(_CELLS_AT_ONCE // (steps * nodes), 1)):
            shocks = impact(rows)
            if regressors.time_effects:
                shocks = shocks - shocks.mean(axis=1, keepdims=True)
            paths = dynamics.responses(shocks.T, steps - 1).transpose(0, 2, 1)
            unit += np.einsum("pn,pn->n", paths[0], rows)
            for k, each in regressors.past.items():
                regressor = faded(
                    np.concatenate([np.zeros_like(paths[:1]), paths]), each.half_life
                )[1:]
                regressor = regressor[: max(steps - each.lag, 0)]
                if each.weights is not None:
                    regressor = each.weights.at(regressor.reshape(-1, nodes), None).reshape(
                        regressor.shape
                    )
                result[k, each.lag :] += np.einsum("dpn,pn->dn", regressor, rows)
        return result, unit


@dataclass(frozen=True, eq=False)
class NickellCorrection(LikelihoodTerm):
    """Adds the expected shortfall to the score. It belongs to no likelihood, so it has no value.

    If Σ is estimated, Σ̂ is only the share `kept` of it, and the regression's score is too large by
    that factor. So the correction, and the design's other terms, are scaled up to match.
    """

    bias: NickellBias
    impact: Impact
    kept: float

    def score(self, coefficients: FloatArray) -> FloatArray:
        shortfall = self.bias.shortfall(coefficients, self.impact)
        others = self.bias.design.terms.score(coefficients)
        return np.asarray(shortfall / self.kept + (1 / self.kept - 1) * others)

    def curvature(self, coefficients: FloatArray) -> Sparse:
        slopes = self.bias.slopes(coefficients, self.impact)
        others = self.bias.design.terms.curvature(coefficients)
        return (1 / self.kept - 1) * others - slopes / self.kept
