"""What a same-period network term adds to the log-likelihood: log|I − B₀W| for each period.

The term makes y[t] both a response and a regressor. Least squares would be biased, since a node's
error comes back to it through its neighbours. This Jacobian corrects that (Ord 1975).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from bayesnar.core.dynamics import reduced_form
from bayesnar.core.dynamics.regressors import Regressors
from bayesnar.core.linalg.log_determinant import LogDeterminantCurve, SpatialGraph
from bayesnar.core.linalg.products import stretches
from bayesnar.core.regression.layout import Layout
from bayesnar.core.regression.likelihood_terms import Derivatives, LikelihoodTerm, shared_out
from bayesnar.exceptions import BayesNARWarning, BoundaryWarning
from bayesnar.support.arrays import BoolArray, FloatArray, IntArray, Sparse
from bayesnar.support.resources import require_memory

_MOST_DIFFERENCED = 12
"""For so few coefficients on a large network, differences cost less than a dense inverse."""
_STEP = 1e-4
"""Of those differences, as a share of b's range."""


@dataclass(frozen=True, eq=False)
class System:
    """One period's equations: a matrix for each same-period regressor.

    `index[k, i]` is the coefficient of regressor k at node i, among `size`, or -1 for none. With
    time effects, the mean over the nodes is no longer explained, and `level`'b is its spatial lag.
    """

    matrices: tuple[Sparse, ...]
    index: IntArray
    size: int
    level: FloatArray
    bound: float

    def by_node(self, b: FloatArray) -> FloatArray:
        """Return the coefficients over (regressor, node)."""
        return np.asarray(np.append(b, 0.0)[self.index])

    @cached_property
    def _dense(self) -> list[FloatArray]:
        nodes = self.index.shape[1]
        require_memory(
            (6.0 + 4 * len(self.matrices) ** 2) * nodes**2,
            f"A same-period b for each of {nodes:,} nodes",
            "Share b, or pool it by group.",
        )
        return [each.toarray() for each in self.matrices]

    def value(self, b: FloatArray) -> float:
        """Return log|I − B₀W|, or −∞ where there is no reduced form."""
        left = 1 - self.level @ b
        if not left > 0:
            return -np.inf
        if self.size > 1:
            return self._exact(b) - float(np.log(left))
        if not abs(b[0]) < self.bound * (1 - 1e-9):
            return -np.inf
        return float(self._curve.value(b[0]) - np.log(left))

    def _exact(self, b: FloatArray) -> float:
        values = self.by_node(b)
        if values.shape[1] <= reduced_form.DENSE_NODES:
            spill = reduced_form.spillover(values, self._dense)
            if np.abs(spill).sum(axis=1).max() < 1:
                return float(np.linalg.slogdet(np.eye(len(spill)) - spill)[1])
        lu = reduced_form.eliminate(reduced_form.spillover(values, self.matrices))
        return -np.inf if lu is None else float(np.log(lu.U.diagonal()).sum())

    @cached_property
    def graph(self) -> SpatialGraph:
        """The network of a single coefficient: B₀W at b = 1."""
        return SpatialGraph(reduced_form.spillover(self.by_node(np.ones(1)), self.matrices))

    @cached_property
    def _curve(self) -> LogDeterminantCurve:
        return LogDeterminantCurve(self.graph.log_determinant, self.bound)

    def expand(self, b: FloatArray) -> Derivatives:
        """Return the derivatives of `value`."""
        if self.size == 1:
            gradient = np.array([self._curve.derivative(b[0])])
            curvature = np.array([[-self._curve.second_derivative(b[0])]])
        elif self.size <= _MOST_DIFFERENCED and self.index.shape[1] > reduced_form.DENSE_NODES:
            gradient, curvature = self._by_differences(b)
        else:
            gradient, curvature = self._by_inverse(b)
        by_level = self.level / (1 - self.level @ b)
        return gradient + by_level, curvature - np.outer(by_level, by_level)

    def _by_inverse(self, b: FloatArray) -> Derivatives:
        """With G = W S⁻¹, the gradient at node i is −G[i, i], and the curvature G[i, j] G[j, i]."""
        spill = reduced_form.spillover(self.by_node(b), self._dense)
        inverse = np.linalg.inv(np.eye(len(spill)) - spill)
        multipliers = [each @ inverse for each in self._dense]
        diagonals = np.concatenate([each.diagonal() for each in multipliers])
        pairs = np.block([[first * second.T for second in multipliers] for first in multipliers])
        return -(self._pooling @ diagonals), self._pooling @ (self._pooling @ pairs).T

    @cached_property
    def _pooling(self) -> Sparse:
        places = np.flatnonzero(self.index.ravel() >= 0)
        entries = np.ones(places.size), (self.index.ravel()[places], places)
        return sparse.csr_array(entries, shape=(self.size, self.index.size))

    def _by_differences(self, b: FloatArray) -> Derivatives:
        steps = _STEP * self.bound * np.eye(self.size)
        centre = self._exact(b)
        ahead = np.array([self._exact(b + step) for step in steps])
        behind = np.array([self._exact(b - step) for step in steps])
        second = np.diag(ahead + behind - 2 * centre)
        for i, j in zip(*np.triu_indices(self.size, 1), strict=True):
            both = sum(self._exact(b + sign * (steps[i] + steps[j])) for sign in (1, -1))
            second[i, j] = second[j, i] = (both - 2 * centre - second[i, i] - second[j, j]) / 2
        return (ahead - behind) / (2 * steps[0, 0]), -second / steps[0, 0] ** 2


@dataclass(frozen=True, eq=False)
class SpatialLag(LikelihoodTerm):
    """The sum over periods, as a function of the free coefficients at `same_period`.

    Period t has the equations `systems[which[t]]`: there are several if a network changes.
    """

    same_period: IntArray
    systems: tuple[System, ...]
    which: IntArray

    @classmethod
    def build(
        cls,
        regressors: Regressors,
        layout: Layout,
        periods: IntArray,
        seen: BoolArray,
        used: BoolArray,
    ) -> "SpatialLag | None":
        """Return it for some periods, with their `seen` values and `used` equations, if any."""
        index = layout.index[list(regressors.same_period)]
        entries = np.unique(index[index >= 0])
        if not entries.size:
            return None
        index = np.where(index >= 0, np.searchsorted(entries, index), -1)
        mixers = [each.weights for each in regressors.same_period.values()]
        epochs = np.array([each.epochs(periods) for each in mixers])
        _, firsts, which = np.unique(epochs, return_index=True, return_inverse=True, axis=1)
        systems = []
        for number, first in enumerate(firsts):
            in_epoch = which.ravel() == number
            whole = [each.matrix(periods[first]) for each in mixers]
            matrices = tuple(
                _average_period(each, seen[in_epoch], used[in_epoch]) for each in whole
            )
            level = np.zeros(entries.size)
            if regressors.time_effects:
                sums = np.ravel([each.sum(axis=1) for each in matrices]) / layout.nodes
                level += np.bincount(index.ravel() + 1, sums, entries.size + 1)[1:]
            bound = min(_bound(each) for each in {id(m): m for m in (*whole, *matrices)}.values())
            systems.append(System(matrices, index, size=entries.size, level=level, bound=bound))
        return cls(entries, tuple(systems), which.ravel())

    @property
    def entries(self) -> IntArray:
        return self.same_period

    def take(self, rows: slice | IntArray) -> Self:
        return replace(self, which=self.which[rows])

    @cached_property
    def counted(self) -> list[tuple[int, System]]:
        """Each system that occurs, after its number of periods."""
        counts = np.bincount(self.which, minlength=len(self.systems)).tolist()
        return [pair for pair in zip(counts, self.systems, strict=True) if pair[0]]

    def value(self, coefficients: FloatArray) -> float:
        b = coefficients[self.entries]
        return float(sum(count * system.value(b) for count, system in self.counted))

    def period_values(self, coefficients: FloatArray) -> FloatArray:
        """Return each period's log|I − B₀W|, with nothing taken off for time effects."""
        b = coefficients[self.entries]
        left = np.array([max(1 - system.level @ b, 1e-300) for system in self.systems])
        return np.asarray([system.value(b) for system in self.systems] + np.log(left))[self.which]

    def derivatives(self, coefficients: FloatArray) -> Derivatives:
        b = coefficients[self.entries]
        parts = [[count * each for each in system.expand(b)] for count, system in self.counted]
        gradient, curvature = map(sum, zip(*parts, strict=True))
        return np.asarray(gradient), np.asarray(curvature)

    def period_scores(self, coefficients: FloatArray, equations: FloatArray) -> FloatArray:
        result = np.zeros(equations.shape)
        for number in np.unique(self.which):
            periods = np.flatnonzero(self.which == number)
            cells = np.ix_(periods, self.entries)
            gradient = self.systems[number].expand(coefficients[self.entries])[0]
            result[cells] = shared_out(gradient * periods.size, equations[cells])
        return result

    def caveats(self, coefficients: FloatArray) -> list[BayesNARWarning]:
        if np.isfinite(self.value(1.005 * coefficients)):
            return []
        return [
            BoundaryWarning(
                "The same-period b is at the end of its range, where a shock would echo "
                "between the nodes without end, so its interval means little."
            )
        ]


def _bound(weights: Sparse) -> float:
    return SpatialGraph(weights).bound if weights.data.any() else np.inf


def _average_period(weights: Sparse, seen: BoolArray, used: BoolArray) -> Sparse:
    """Return the weights among the equations used, as a root mean square over the periods.

    Gaps give each period its own matrix: a dropped equation has no row or column, and the weight of
    a missing neighbour goes to the others. This one matrix gives every loop through the network
    about the weight that it has on average, and costs one determinant in place of one a period.
    """
    if used.all():
        return weights
    edges = weights.tocoo()
    total = np.zeros(weights.nnz)
    for part in stretches(used):
        present = seen[part] @ weights.T
        scales = np.divide(
            weights.sum(axis=1), present, out=np.zeros_like(present), where=present > 0
        )
        squares = np.square(scales) * used[part]
        total += np.einsum("te,te->e", squares[:, edges.row], used[part][:, edges.col])
    data = edges.data * np.sqrt(total / len(used))
    return sparse.csr_array((data, (edges.row, edges.col)), weights.shape)
